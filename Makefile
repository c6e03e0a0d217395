PYTHON ?= python3
BIN := .venv/bin
# A run never overwrites another, so each gets a folder of its own.
STAMP := $(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test check benchmarks clean

demo: .venv/core
	$(BIN)/gridpact run demo --out runs/demo-$(STAMP)

test: .venv/dev
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

check: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

benchmarks: .venv/dev
	$(BIN)/python benchmarks/run.py --out runs/benchmarks-$(STAMP) $(if $(AUTHORS),--authors "$(AUTHORS)") $(PARTS)

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch .venv/core $@
