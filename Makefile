PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench clean

demo: $(VENV)/.has-package
	$(BIN)/bci-online demo $(ARGS)

# Live tests mostly wait, but in real time, so they do not share the processor with the heavy ones.
test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not live" $(ARGS)
	$(BIN)/pytest -n 5 --dist load --maxschedchunk 1 -m live $(ARGS)

lint: $(VENV)/.has-dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32
	$(BIN)/mypy --platform darwin
	$(BIN)/lint-imports
	node_modules/.bin/biome ci --error-on-warnings .
	node_modules/.bin/tsc
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) node_modules .mypy_cache .pytest_cache .ruff_cache

node_modules/.installed: package.json
	npm install --silent --no-audit --no-fund
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bci-online needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[$*]"
	@touch $@

.PRECIOUS: $(VENV)/.has-%
