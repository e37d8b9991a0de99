PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-slow test-lowest lint benchmark

demo: $(VENV)/.product
	$(BIN)/fieldcast demo -o out

test: $(VENV)/.tools
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 -m "not slow"

test-slow: $(VENV)/.tools
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 -m slow

# The same tests on the oldest Python and the oldest dependencies that pyproject.toml allows.
test-lowest: $(LOWEST)/.tools
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(PYTEST_ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs SPLAT! and the San Francisco tiles: see docs/performance.md.
benchmark: $(VENV)/.product
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all,dev]"
	touch $@ $(VENV)/.product

# The test tools are current, but may not lift any version that the product was given.
$(LOWEST)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python 3.11 $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --extra all \
		pyproject.toml > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/versions.txt \
		--editable ".[all,dev]"
	touch $@
