# Each target creates .venv if it is absent, and installs what it needs there.
# esig and Vowpal Wabbit, which the tests use, have no build for Python 3.15 yet. The core runs on it.
PYTHON ?= python3
NEWEST_PYTHON ?= $(shell $(PYTHON) .ci/newest_python.py)
BIN := .venv/bin
# Most installed modules are never imported, so they are not compiled in advance.
PIP := $(BIN)/python -m pip install --quiet --no-compile
# A peer to test and time against. Its caps would hold scikit-learn back, and it works without them.
AEON := $(PIP) --no-deps aeon==1.7.0
WORKERS := --numprocesses auto --maxprocesses 4

SIGBANDIT_REAL_DATA ?= $(abspath $(wildcard ../shared/data))
export SIGBANDIT_REAL_DATA
# Otherwise the idle threads of torch spin, and take the cores from other processes.
export OMP_WAIT_POLICY := PASSIVE
# The tests start hundreds of processes, and each would compile the modules again.
unexport PYTHONDONTWRITEBYTECODE
# pytest's workers fill the cores, so further threads would only wait for each other.
test test-newest test-lowest: export OMP_NUM_THREADS := 1

.PHONY: demo gunpoint test cross lint installs test-newest test-lowest test-libraries bench leaderboard reference docs

demo: .venv/core
	$(BIN)/sigbandit run OUExtremes-v0 LevyArea-v0 RealizedVolatility-v0 --trials 10 --out results/demo \
		--agent pathucb --agent rocketucb --agent dissigucb --agent dislinucb:intercept=True \
		--agent random --agent win-stay

gunpoint: .venv/core
	$(BIN)/sigbandit run TimeSeriesArchive-v0 --env-arg name=GunPoint --out results/gunpoint --jobs -1

test: .venv/test
	SIGBANDIT_ALL_EXTRAS=1 $(BIN)/pytest $(WORKERS)

# New cases of the tests that cross the features: make cross MINUTES=30
MINUTES ?= 10

cross: .venv/test
	CROSS_MINUTES=$(MINUTES) SIGBANDIT_ALL_EXTRAS=1 $(BIN)/pytest tests/crossing --capture=no --tb=short

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

installs:
	PYTHON=$(NEWEST_PYTHON) bash .ci/installs

# These two leave out the tests that need torch or esig.
test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/python -m pip install --quiet --editable '.[core-test]'
	.venv/newest/bin/pytest $(WORKERS)

test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	$(PYTHON) .ci/lowest_versions.py >.venv/lowest/constraints.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/constraints.txt --editable '.[core-test]'
	.venv/lowest/bin/pytest $(WORKERS)

# Tianshou holds pandas back, so these get an environment of their own.
test-libraries:
	$(PYTHON) -m venv --clear .venv/libraries
	.venv/libraries/bin/python -m pip install --quiet --editable '.[libraries]'
	.venv/libraries/bin/pytest tests/runner/running/test_other_libraries.py

bench: .venv/bench
	$(BIN)/python -m benchmarks.speed

leaderboard: .venv/test
	$(BIN)/python -m benchmarks.leaderboard

reference: .venv/test
	$(BIN)/python -m benchmarks.reference

docs: .venv/test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/test: .venv/core
	$(PIP) --editable '.[test]'
	$(AEON)
	touch $@

# iisignature compiles against the installed NumPy, and does not declare that.
.venv/bench: .venv/test
	$(PIP) setuptools wheel
	$(PIP) --no-build-isolation iisignature
	$(PIP) --editable '.[bench]'
	touch $@
