# Every target sets up what it needs inside this folder: .venv for Python, .build for the rest.
PYTHON ?= python3
WAVES ?= 36
BIN := .venv/bin
VENV := .venv/installed

.PHONY: test lint e2e chaos cluster-demo cluster-down generate lock

test: $(VENV)
	$(BIN)/pytest $(ARGS)

lint: $(VENV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m trueup.api.generate --check

e2e: $(VENV)
	e2e/cluster/run $(BIN)/pytest e2e $(ARGS)

chaos: $(VENV)
	TRUEUP_WAVES=$(WAVES) e2e/cluster/run $(BIN)/pytest e2e/test_chaos.py --capture=no --timeout=0

cluster-demo:
	e2e/cluster/run --demo examples/cluster-demo

cluster-down:
	e2e/cluster/run --down

generate: $(VENV)
	$(BIN)/python -m trueup.api.generate

COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate
lock: $(BIN)/uv
	$(COMPILE) pyproject.toml -o requirements/runtime.txt
	$(COMPILE) pyproject.toml --all-extras --group dev -c requirements/runtime.txt -o requirements/dev.txt

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

$(VENV): requirements/dev.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements/dev.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@
