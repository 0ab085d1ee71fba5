# Needs only Python 3.11 or later and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo quick test lint same rehearsal bench validation reference lock

install: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || { $(BIN)/python -m ensurepip >/dev/null && $(BIN)/python -m pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@

demo: install
	test -d demo || $(BIN)/mse init yellowfin demo
	$(BIN)/mse run demo/study.toml --out demo/results

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(BIN)/pytest --numprocesses 2 -m "not slow"

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Whether every result is, to the bit, what it was at a commit: make same BASE=main
same: install
	$(BIN)/python -m validation.same $(or $(BASE),HEAD)

rehearsal: install
	deploy/rehearse.sh

bench: install
	$(BIN)/python -m benchmarks

validation: install
	$(BIN)/python -m validation

reference: install
	$(BIN)/python -m mse.reference.keys docs

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --group dev --output-file requirements.lock
