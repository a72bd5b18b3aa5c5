# Every target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv-ros
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
SETUP := setup.py package.xml $(wildcard requirements/*.txt)
# The plug-ins of a stock ROS install do not load under a newer pytest.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1

.PHONY: demo test lint test-newest test-oldest parameters signatures clean

demo: $(VENV)/installed  ## Render a room, map it through the nodes, and print the error
	$(BIN)/python -m se_slam_ros.demo out/demo

test: lint
	$(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/tools-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

test-newest test-oldest:  ## The wheel, installed outside the checkout, on the newest or oldest Python and libraries
	.ci/test-wheel $(@:test-%=%) $(TESTS)

parameters: $(VENV)/installed  ## Regenerate docs/parameters.md
	$(BIN)/python -m se_slam_ros.nodes.reference > docs/parameters.md

signatures: $(VENV)/installed  ## Record the types of the kernels, by which they compile on all cores
	cache=$$(mktemp -d) && NUMBA_CACHE_DIR=$$cache $(BIN)/python -m se_slam_ros.warmup && rm -r $$cache

clean:
	rm -rf .venv-ros build dist install log out *.egg-info

$(VENV)/installed: $(SETUP)
ifdef ROS_DISTRO
	$(PYTHON) -m venv --system-site-packages $(VENV)
	$(PIP) -r requirements/stock-ros.txt
	$(PIP) --no-deps --editable .
else
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	$(PIP) -r requirements/ros-wheels.txt || echo "ROS 2 could not be installed from PyPI here: going on without it."
endif
	touch $(VENV)/COLCON_IGNORE $@

$(VENV)/tools-installed: $(VENV)/installed
	$(PIP) $(if $(ROS_DISTRO),-c requirements/stock-ros.txt) -r requirements/lint.txt -r requirements/test.txt
	touch $@
