PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-programs examples test-all lint docs

demo: $(VENV)/.installed
	$(BIN)/python examples/inventory.py

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow and not example and not programs"

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m "slow and not programs"

test-programs: $(VENV)/.installed-dev
	@for program in ipopt glpsol cbc; do command -v $$program > /dev/null || { \
	  echo "$$program is not on the PATH. These tests need Ipopt, GLPK and CBC. To get them:"; \
	  echo "  micromamba create -y -p ~/solvers -c conda-forge ipopt glpk coincbc   # or conda"; \
	  echo '  export PATH="$$PATH:$$HOME/solvers/bin"'; exit 1; }; done
	$(PYTEST) -m programs

examples: $(VENV)/.installed-dev
	$(PYTEST) -m example

test-all: $(VENV)/.installed-dev
	$(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet
	@echo "The site is in site/. To read it with search: $(BIN)/python -m http.server -d site"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[docs]"
	touch $@ $(VENV)/.installed
