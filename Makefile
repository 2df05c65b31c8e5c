PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PRINT_OPENAPI := import json, fastapi, bci_online.service.routes as routes; \
	app = fastapi.FastAPI(); app.include_router(routes.API); print(json.dumps(app.openapi()))

.PHONY: demo test check check-code check-tests lint console-types bench clean

demo: $(VENV)/.has-package
	$(BIN)/bci-online demo $(ARGS)

# One worker more than there are cores, since some tests wait for real time or for a browser.
test: $(VENV)/.has-test
	$(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --maxprocesses 8 --dist worksteal --timeout 900 $(ARGS)

# Under a minute, once the caches are warm: the tests that train little, and one session from the stream to the client.
QUICK_TESTS := tests/dsp/test_filters.py tests/dsp/test_kernels.py tests/decoders/test_fgsft.py \
	tests/engine/test_scoring.py tests/model tests/recordings/test_cleaning.py tests/recordings/test_marker_files.py \
	tests/recordings/test_text_files.py tests/recordings/test_vendor_formats.py tests/service/test_file_names.py \
	tests/service/test_sessions.py::test_a_session_from_before_the_amplifier_until_it_is_stopped \
	tests/study/test_moving.py tests/training/test_settings.py

check: $(VENV)/.has-test $(VENV)/.has-dev
	@$(MAKE) --no-print-directory --jobs 2 --keep-going check-code check-tests

check-code:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-tests:
	$(BIN)/pytest --quiet $(QUICK_TESTS) $(ARGS)

lint: $(VENV)/.has-dev console-types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32
	$(BIN)/mypy --platform darwin
	$(BIN)/lint-imports
	node_modules/.bin/biome ci --error-on-warnings .
	node_modules/.bin/tsc
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml

# What the routes give, for `tsc` to check the console against.
console-types: $(VENV)/.has-dev node_modules/.installed
	@mkdir -p build
	$(BIN)/python -c '$(PRINT_OPENAPI)' > build/openapi.json
	node_modules/.bin/openapi-typescript build/openapi.json --output build/api.d.ts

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
