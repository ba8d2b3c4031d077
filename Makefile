PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench validate

demo: $(VENV)/has-core
	mkdir -p build
	$(BIN)/seqdiff filter sample:sp500 --start 2007 --end 2011 --seed 1 --summary --plot build/demo.png

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/has-lint $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-core
	for script in benchmarks/*_speed.py; do $(BIN)/python $$script || exit 1; done

validate: $(VENV)/has-test
	status=0; $(BIN)/python -m pytest -q -n 2 -m long || status=1; \
	for script in validation/*_study.py; do $(BIN)/python $$script || status=1; done; exit $$status

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("seqdiff needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@
