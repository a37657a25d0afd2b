PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_SOURCE := qfres_cli/shots/_inverse.c
BUILT_FROM := pyproject.toml setup.py $(C_SOURCE)

.PHONY: demo docs test test-c test-docs test-installs test-vendors bench paper figures

demo: $(VENV)/installed
	$(BIN)/qfres down sample_data/image.png --discard 2 -o out/ --report .json --report .html
	$(BIN)/qfres up sample_data/audio.wav --pad 1 -o out/ --report .json --report .html

test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n auto --dist worksteal -q

# The compiled draw must have been built, compile with no warning, and pass the sanitizers. Then the
# draws and the releases' runs are tested once more with the NumPy version.
test-c: $(VENV)/installed-dev
	$(BIN)/python -c "import qfres_cli.shots._inverse"
	PYTHON=$(BIN)/python sh tests/sanitize.sh $(C_SOURCE)
	$(BIN)/pytest -n auto -q --numpy-draw tests/shots/test_inverse*.py tests/release -k "inverse or 8eaf7d3"

# The site needs no network, to build or to read. A broken link is a warning, and so an error.
docs: $(VENV)/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is in build/docs/index.html"

test-docs: docs
	$(BIN)/pytest -n auto --dist worksteal -q -m examples tests/manual

# A wheel and a git URL each install outside the clone, with a C compiler and without.
test-installs: $(VENV)/installed
	PYTHON=$(abspath $(BIN)/python) sh tests/installs.sh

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
	PYTHONPATH=tests $(BIN)/python -m benchmarks.tutorial
	$(BIN)/python -m pip install --quiet mps-to-circuit==0.1.2
	$(BIN)/python -m benchmarks.loading

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qfres needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $(VENV)/installed $@
