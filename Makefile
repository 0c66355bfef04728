# Each target sets up its own environment in .venv and needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	$(BIN)/tranchelab demo

# Compiling first spares each process that the tests start from doing so.
test: lint
	$(BIN)/python -m compileall -q cli.py backtest strategies instruments marketdata
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench .venv-financepy/.installed .venv-ore/.installed
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

# FinancePy is a peer, under the GPL and with its own pins, so it never shares tranchelab's environment.
.venv-financepy/.installed:
	$(PYTHON) -m venv .venv-financepy
	.venv-financepy/bin/python -m pip install --quiet --disable-pip-version-check "financepy>=1.1,<2"
	touch $@

.venv-ore/.installed:
	$(PYTHON) -m venv .venv-ore
	.venv-ore/bin/python -m pip install --quiet --disable-pip-version-check "open-source-risk-engine==1.8.17.*"
	touch $@
