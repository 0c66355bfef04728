# Each target sets up its own environment and needs only Python 3.11 or later. The steps are in tasks.py.
PYTHON ?= python3

.PHONY: demo test lint test-lowest bench mutants

demo:
	$(PYTHON) tasks.py demo

test:
	$(PYTHON) tasks.py test

lint:
	$(PYTHON) tasks.py lint

test-lowest:
	$(PYTHON) tasks.py test-lowest

bench:
	$(PYTHON) tasks.py bench

mutants:
	$(PYTHON) tasks.py mutants
