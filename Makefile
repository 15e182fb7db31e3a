# Every target sets up its own environment in .venv. They need only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-system check generate benchmarks

demo: .venv/has-tradeflow
	$(BIN)/tradeflow demo

test: .venv/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m "not system"

# The queues' tests mostly wait, so they do it side by side.
test-system: .venv/has-test .venv/has-check
	$(BIN)/pytest -m system --ignore tests/cluster/queues
	$(BIN)/pytest -m system -n 6 --dist worksteal tests/cluster/queues

check: .venv/has-test .venv/has-check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.generate --check

generate: .venv/has-tradeflow
	$(BIN)/python -m tools.generate

benchmarks: .venv/has-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

.venv/has-tradeflow: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tradeflow needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	@touch $@

.venv/has-%: .venv/has-tradeflow
	$(INSTALL) --editable '.[$*]'
	@touch $@
