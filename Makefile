PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench paper figures

demo: .venv/installed
	$(BIN)/qfres down sample_data/image.png --discard 2 -o out/ --report .json --report .html
	$(BIN)/qfres up sample_data/audio.wav --pad 1 -o out/ --report .json --report .html

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n auto -q

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

paper: .venv/installed-dev
	$(BIN)/python -m benchmarks.paper

figures: .venv/installed-dev
	$(BIN)/python -m benchmarks.quality
	$(BIN)/python -m benchmarks.encodings
	$(BIN)/python -m benchmarks.devices
	PYTHONPATH=tests $(BIN)/python -m benchmarks.hardware
	$(BIN)/python -m benchmarks.tutorial

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qfres needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch .venv/installed $@
