PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint docs experiments bench

demo: $(VENV)/.has-twix
	$(BIN)/jaxbcs demo

test: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# Only the files with the marker are imported, since others need more packages.
quick: $(VENV)/.has-quick
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m quick $$(grep -rl --include='*.py' mark.quick tests)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(VENV)/.has-test
	$(BIN)/python -m experiments.api_page
	$(BIN)/python -m experiments.tutorial
	$(BIN)/jaxbcs demo -o docs/demo.png

experiments: $(VENV)/.has-test
	$(BIN)/python -m experiments $(if $(QUICK),--quick)

bench: $(VENV)/.has-twix
	$(BIN)/python -m experiments bench commands

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
