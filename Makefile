PYTHON ?= python3
BIN := .venv/bin
# Or each of the tests' processes would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run demo test test-arango soak bench lint generate

run: .venv/.run
	$(BIN)/civic serve $(ARGS)

demo: .venv/.run
	$(BIN)/civic demo $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

# The same tests on a real server: CIVIC_TEST_ARANGO_URL if it is set, else this image, started through Docker.
test-arango: .venv/.dev
	CIVIC_TEST_ARANGO_IMAGE=$${CIVIC_TEST_ARANGO_IMAGE:-arangodb:3.12} $(BIN)/pytest -k arango $(ARGS)

# The whole-system model test on new seeds, for 30 minutes or ARGS='--minutes N'.
soak: .venv/.dev
	$(BIN)/python -m tests.system.soak $(ARGS)

bench: .venv/.bench
	$(BIN)/python -m bench $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.generate --check

# Rewrites openapi/ and the reference pages that are made from the code.
generate: .venv/.dev
	$(BIN)/python -m tools.generate

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/.run

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	touch $@ .venv/.run
