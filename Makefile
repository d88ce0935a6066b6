PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(wildcard cmenet/*.pyx cmenet/*.pxi cmenet/_kernels/*) setup.py pyproject.toml

.PHONY: demo test lint clean

demo: .venv/.core
	$(BIN)/cmenet demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" $(BIN)/cython-lint cmenet/*.pyx cmenet/*.pxi
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.core

clean:
	rm -rf .venv build dist cmenet/*.so *.egg-info
