# Every target builds the environment it needs in .venv, from the locked versions.
PYTHON ?= $(firstword $(shell for name in python3 python3.11 python3.12 python3.13 python3.14 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done))
BIN := .venv/bin
INSTALL := $(BIN)/python deployments/install.py
LOCK := $(BIN)/python -m uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
LOWEST := build/lowest
LOWEST_TESTS := tests/flows/test_commands.py tests/flows/test_serve.py tests/flows/test_prefect_access.py \
	tests/meltemi/test_dashboard.py tests/tasks/nwp/test_grib.py tests/tasks/nwp/test_netcdf.py

.PHONY: help install demo live test lint lock lowest clean

help:
	@echo "make demo     forecast a synthetic island, and write its report"
	@echo "make live     run a synthetic island in the present, with the dashboard"
	@echo "make install  put the meltemi command in $(BIN)"
	@echo "make test     run the tests and the docstring examples"
	@echo "make lint     run ruff, mypy and the import rule"
	@echo "make lock     bring the lock files in line with pyproject.toml"
	@echo "make lowest   try the oldest versions that pyproject.toml admits"
	@echo "make clean    remove the environment and the demos"

install: .venv/runtime.installed

demo: .venv/runtime.installed
	$(BIN)/meltemi demo demo

live: .venv/runtime.installed
	$(BIN)/meltemi demo --live demo-live $(ARGS)

# The slow tests of the flows are collected early. Kept in that order, none is left to run alone at the end.
test: .venv/dev.installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

lock: .venv/runtime.installed
	$(LOCK) --extra dev --output-file requirements-dev.lock
	$(LOCK) --constraint requirements-dev.lock --output-file requirements.lock

# The lock files hold recent versions, so nothing else tries the lower bounds. Use the oldest Python, 3.11.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python deployments/install.py --resolution lowest-direct --only-binary :all: -e .
	$(LOWEST)/bin/python deployments/install.py openpyxl pytest
	$(LOWEST)/bin/python -m pytest $(or $(ARGS),$(LOWEST_TESTS))

clean:
	rm -rf .venv demo demo-live dist $(LOWEST)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Meltemi needs Python 3.11 or later. Name yours: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/runtime.installed: requirements.lock pyproject.toml | $(BIN)/pip
	@echo "Installing Meltemi in .venv. The first time takes a minute or two."
	$(INSTALL) -r requirements.lock -e .
	@touch $@

.venv/dev.installed: requirements-dev.lock pyproject.toml | $(BIN)/pip
	@echo "Installing Meltemi and its test tools in .venv. The first time takes a minute or two."
	$(INSTALL) -r requirements-dev.lock -e .
	@touch .venv/runtime.installed $@
