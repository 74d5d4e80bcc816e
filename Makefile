PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-slow lint nightly

demo: .venv/installed
	$(BIN)/feederproof run quick --out reports/demo

test: .venv/installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-slow: .venv/installed
	$(BIN)/python -m pytest -m slow

# mypy reads a copy laid out as the package is installed.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R feederproof build/typed/
	cp -R estimators feeders_dss harness scenarios build/typed/feederproof/
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml feederproof ../../examples

nightly: .venv/installed
	$(BIN)/feederproof nightly

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
