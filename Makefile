PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := day week power_flow game scale wholesale_clearing bargaining air_conditioners coalitions

.PHONY: demo install test test-long lint bench

demo: install
	$(BIN)/gridparley run ieee13-game

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not long"

test-long: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	missed=0; for name in $(BENCHMARKS); do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$$name.py || missed=1; done; exit $$missed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@ .venv/installed
