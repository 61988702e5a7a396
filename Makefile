# make run ARGS="--port 9000" passes options on; so do make demo and make test.
PYTHON ?= python3
BIN := .venv/bin
# One more than the cores, since many tests wait for a server.
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(min(os.cpu_count() + 1, 8))')
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

.PHONY: run install demo test test-studies test-lowest lint docs constraints

run: .venv/installed
	$(BIN)/pecal serve $(ARGS)

install: .venv/installed

demo: .venv/installed
	$(BIN)/pecal demo $(ARGS)

test: .venv/installed-dev
	$(PYTEST) -m 'not study' $(ARGS)

# The long statistical and fault studies, the browser and PostgreSQL.
test-studies: .venv/installed-dev
	$(PYTEST) -m study $(ARGS)

test-lowest: .venv/installed-dev
	bash .ci/check-lowest $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# Builds the manual in build/site, and fails on a warning or a dead link.
docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict $(ARGS)

# Pins the newest versions. Run it with Python 3.11, the oldest that pecal supports.
constraints:
	rm -rf .venv-pins
	$(PYTHON) -m venv .venv-pins
	.venv-pins/bin/pip install --quiet --editable '.[dev]'
	.venv-pins/bin/pip freeze --exclude-editable > constraints.txt
	rm -rf .venv-pins

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pecal needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable '.[alerts,hdf5,plot,postgres,root]'
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable '.[dev]'
	touch .venv/installed $@
