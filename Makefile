PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: install demo lint test bench leaderboard

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/python -m train crossval --config configs/demo.yaml

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal --quiet

bench: $(READY)
	$(BIN)/python -m benchmarks.speed

leaderboard: $(READY)
	$(BIN)/python -m benchmarks.leaderboard
