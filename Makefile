PYTHON ?= python3
BIN := .venv/bin

.PHONY: run fleet test test-long test-docker test-install lint docs install

run: install  ## The paper's experiment as a live network. ARGS="hardened" passes arguments on.
	$(BIN)/trustmesh run $(ARGS)

fleet: install  ## `trustmesh fleet`, as in ARGS="up".
	$(BIN)/trustmesh fleet $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -m "not long and not docker and not install" --numprocesses 4 --dist worksteal $(ARGS)

test-long: .venv/.dev  ## Campaigns: more seeds, more parameters, larger networks.
	$(BIN)/pytest -m long --numprocesses 3 --dist worksteal $(ARGS)

test-docker: .venv/.dev
	$(BIN)/pytest -m docker $(ARGS)

test-install: .venv/.dev  ## Fresh installs: the agent alone, the lowest allowed versions, and ROS 2.
	$(BIN)/pytest -m install --numprocesses 3 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright

docs: .venv/.docs  ## The manual as a site. Any warning fails it, such as a broken link.
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

install: .venv/.installed

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trustmesh needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/.installed

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed .venv/.docs
