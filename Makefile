PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
LOWEST := .venv-lowest
PYTEST := -m pytest --numprocesses 2 --dist worksteal --quiet

.PHONY: install demo live-demo lint docs quick test lowest bench leaderboard

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/python -m train crossval --config configs/demo.yaml

# Records a simulated participant at speed, trains on that, then listens in real time for 90 s.
# The participant rests, and then repeats a word until it appears.
live-demo: export LSLAPICFG = configs/lsl-loopback.cfg
live-demo: $(READY)
	set -e; study=$$(mktemp -d); name=demo-$$$$; words=yes,no,water; train="$(BIN)/python -m train"; \
	trap 'kill $$player 2>/dev/null || true; rm -rf "$$study"' EXIT; trap 'exit 130' INT TERM; \
	participant="$$train replay simulated --words $$words --strength 0.9"; \
	$$participant --name $$name --seed 1 --speed 200 & player=$$!; \
	$$train record --stream $$name --words $$words --output "$$study/data" --seed 1 --autostart --timeout 60; \
	$$train crossval --config configs/methods/recommended.yaml --config configs/datasets/recordings.yaml \
		--dataset.path="$$study/data" --output "$$study/run"; \
	$$train export "$$study/run" --idle; \
	$$participant --name $$name-live --seed 2 --rest 3 --feedback $$name-words & player=$$!; \
	$$train decode "$$study/run" --stream $$name-live --accumulate 0.95 --publish $$name-words --page \
		--duration 90 --timeout 60 --output "$$study/words.csv"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict

quick: $(READY)
	$(BIN)/python $(PYTEST) --quick

# A third process keeps two cores busy while the tests of streams and servers wait.
test: lint docs
	$(BIN)/python $(PYTEST) --numprocesses 3

# Where bounds conflict, uv says which at once, and pip searches for minutes.
lowest:
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(LOWEST)/bin/python $(PYTEST) --quick

bench: $(READY)
	$(BIN)/python -m benchmarks.speed

leaderboard: $(READY)
	$(BIN)/python -m benchmarks.leaderboard
