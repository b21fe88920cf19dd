PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint experiments bench

demo: .venv/.has-twix
	$(BIN)/jaxbcs demo

test: .venv/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

experiments: .venv/.has-pulseq
	$(BIN)/python -m experiments $(if $(QUICK),--quick)

bench: .venv/.has-twix
	$(BIN)/python -m experiments bench commands

.PRECIOUS: .venv/.has-%
.venv/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
