PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-vendors bench paper figures

demo: $(VENV)/installed
	$(BIN)/qfres down sample_data/image.png --discard 2 -o out/ --report .json --report .html
	$(BIN)/qfres up sample_data/audio.wav --pad 1 -o out/ --report .json --report .html

test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n auto --dist worksteal -q

# The providers need an older Qiskit than the other tests, so they get an environment of their own.
test-vendors: .venv-vendors/installed
	.venv-vendors/bin/pytest -q tests/vendors

.venv-vendors/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[test-vendors]"
	@touch $@

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.speed --release

paper: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.paper

figures: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.quality
	$(BIN)/python -m benchmarks.encodings
	$(BIN)/python -m benchmarks.devices
	PYTHONPATH=tests $(BIN)/python -m benchmarks.hardware
	PYTHONPATH=tests $(BIN)/python -m benchmarks.amplify
	$(BIN)/python -m benchmarks.amplify_tail
	$(BIN)/python -m benchmarks.tutorial

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qfres needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $(VENV)/installed $@
