# Both targets set up their own environment. Needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/has-clrseq
	mkdir -p demo
	$(BIN)/clrseq fit test_data/myoblasts.h5ad -o demo/fit.h5ad --groupby Media --foreground DM --background GM --response Pseudotime --n-top-genes 500 --hvg-flavor variance --dims 3
	$(BIN)/clrseq rank-genes demo/fit.h5ad --by score --top 10
	$(BIN)/clrseq report demo/fit.h5ad -o demo/report.html

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist worksteal $(PYTEST_FLAGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "clrseq needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-clrseq: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@
