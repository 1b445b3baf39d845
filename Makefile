PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JOBS ?= 2
# The release that the comparison with autograd is tested with. One that is installed is kept.
TORCH ?= torch==2.13.0

# Each of the tests' many processes would otherwise compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs bench

demo: $(VENV)/.has-plot
	@$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n $(JOBS) --dist worksteal

test-slow: $(VENV)/.has-test $(VENV)/.has-deploy
	$(BIN)/python -c "import torch" 2>/dev/null || $(BIN)/python -m pip install --quiet "$(TORCH)"
	$(BIN)/pytest -q -m slow

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html, or run $(BIN)/mkdocs serve for a site that can be searched."

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installs the package with one extra. Python compiles only the modules that are then imported.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	@touch $@
