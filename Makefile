PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test lint bench

demo: install
	$(BIN)/gridparley run ieee13-game

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python benchmarks/day.py
	$(BIN)/python benchmarks/bargaining.py
	$(BIN)/python benchmarks/air_conditioners.py
	$(BIN)/python benchmarks/coalitions.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@ .venv/installed
