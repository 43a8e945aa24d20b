PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: install demo live-demo lint docs test bench leaderboard

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/python -m train crossval --config configs/demo.yaml

# Records a simulated participant at speed, trains on that, then decodes them in real time for a minute.
live-demo: export LSLAPICFG = configs/lsl-loopback.cfg
live-demo: $(READY)
	set -e; study=$$(mktemp -d); name=demo-$$$$; words=yes,no,water; train="$(BIN)/python -m train"; \
	trap 'kill $$player 2>/dev/null || true; rm -rf "$$study"' EXIT; trap 'exit 130' INT TERM; \
	$$train replay simulated --name $$name --words $$words --speed 200 & player=$$!; \
	$$train record --stream $$name --words $$words --trials 20 --output "$$study/data" --autostart --timeout 60; \
	$$train fit --config configs/methods/recommended.yaml --config configs/datasets/recordings.yaml \
		--dataset.path="$$study/data" --output "$$study/run"; \
	$$train export "$$study/run"; \
	$$train replay simulated --name $$name-live --words $$words & player=$$!; \
	$$train decode "$$study/run" --stream $$name-live --markers $$name-live-markers --page --duration 60 \
		--timeout 60 --output "$$study/words.csv"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict

test: lint docs
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal --quiet

bench: $(READY)
	$(BIN)/python -m benchmarks.speed

leaderboard: $(READY)
	$(BIN)/python -m benchmarks.leaderboard
