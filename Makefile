# Each target sets up its own environment. Needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs

demo: $(VENV)/has-clrseq
	mkdir -p demo
	$(BIN)/clrseq fit test_data/myoblasts.h5ad -o demo/fit.h5ad --groupby Media --foreground DM --background GM --response Pseudotime
	$(BIN)/clrseq rank-genes demo/fit.h5ad --by score --origin specific --top 3
	$(BIN)/clrseq rank-genes demo/fit.h5ad --by score --origin shared --top 3
	$(BIN)/clrseq report demo/fit.h5ad -o demo/report.html

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist worksteal $(PYTEST_FLAGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-docs
	$(BIN)/python docs/reference.py
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "clrseq needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-clrseq: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@
