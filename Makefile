PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= build/lowest
LIBRARIES ?= build/libraries
DEMO := $(BIN)/mess-restore benchmark

.PHONY: demo test lint docs lowest libraries

demo: $(VENV)/.core  ## Play the shipped policies beside the shipped results, in the paper's case and with an unknown end
	$(DEMO) --suite sioux_falls --out results/demo
	$(BIN)/mess-restore report results/demo --overwrite
	$(DEMO) --suite sioux_falls_uncertain --out results/demo-uncertain
	$(BIN)/mess-restore report results/demo-uncertain --overwrite

test: lint  ## Everything that CI runs. The tests build the manual too
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev  ## The manual, as build/site/index.html
	$(BIN)/mkdocs build

lowest:  ## Outside CI: the main job, with the lowest core versions that pyproject.toml allows
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/lowest_versions.py pins > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --only-binary :all: -c $(LOWEST)/pins.txt .
	$(LOWEST)/bin/python -I tests/lowest_versions.py run

libraries: $(LIBRARIES)/.installed  ## Outside CI: the examples for Tianshou, TorchRL and Minari
	$(LIBRARIES)/bin/python examples/libraries/with_tianshou.py
	$(LIBRARIES)/bin/python examples/libraries/with_torchrl.py
	$(LIBRARIES)/bin/python examples/libraries/with_minari.py

$(LIBRARIES)/.installed: pyproject.toml constraints.txt examples/libraries/requirements.txt
	$(PYTHON) -m venv $(LIBRARIES)
	$(LIBRARIES)/bin/python -m pip install -q -c constraints.txt -r examples/libraries/requirements.txt -e .
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[rl,grid,opendss,cluster,multiagent,dev]"
	touch $@ $(VENV)/.core
