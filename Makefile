PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run test lint docs paper gallery benchmark clean

run: $(VENV)/.base
	$(BIN)/python -m dpcompare.run double_integrator --grid 82

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/python docs/gather.py
	$(BIN)/zensical build --clean --strict

paper: $(VENV)/.base
	$(BIN)/python -m experiments.paper

gallery: $(VENV)/.base
	$(BIN)/python -m experiments.gallery

benchmark: $(VENV)/.with-benchmark
	$(BIN)/python -m experiments.benchmark

clean:
	rm -rf $(VENV) .cache build dist *.egg-info

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dpcompare needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
