PYTHON ?= python3
BIN := .venv/bin
# A run never overwrites another, so each gets a folder of its own.
STAMP := $(shell date +%Y%m%d-%H%M%S)

# Tests that start no whole run and take a few seconds each.
QUICK := tests/schemas/test_codec.py tests/grids/test_powerflow.py tests/opf/test_model.py \
	tests/opf/test_network.py tests/scenarios/assembly tests/scenarios/test_reference.py \
	tests/audit tests/operators/dso/test_two_bus.py \
	tests/operators/tso/test_active_stage.py tests/operators/tso/test_reactive_stage.py \
	tests/federates/coordinator tests/docs/test_architecture.py tests/docs/test_links.py

.PHONY: demo quick test check benchmarks clean

demo: .venv/core
	$(BIN)/gridpact run demo --out runs/demo-$(STAMP)

quick: .venv/dev
	$(BIN)/pytest -q $(QUICK)

test: .venv/dev
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

check: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

benchmarks: .venv/dev
	$(BIN)/python benchmarks/run.py --out runs/benchmarks-$(STAMP) $(if $(AUTHORS),--authors "$(AUTHORS)") \
		$(if $(RTS_GMLC),--rts-gmlc "$(RTS_GMLC)") $(PARTS)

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
