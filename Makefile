PYTHON ?= python3
BIN := .venv/bin
# The pinned versions have no wheels for a Python after 3.14.
PINS = $(shell $(BIN)/python -c 'import sys; print("--constraint requirements.lock" * (sys.version_info < (3, 15)))')

.PHONY: demo test lint lock

demo: .venv/.product  ## Play real data through a broker and the daemon
	$(BIN)/windstream demo

# Three workers keep two cores busy, since many tests wait. With bytecode, no child process compiles the source again.
test: .venv/.tools
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: .venv/.tools  ## Pin the versions that are installed now
	$(BIN)/pip freeze --exclude-editable > requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "windstream needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/pip install --quiet $(PINS) --editable .
	touch $@

.venv/.tools: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/pip install --quiet $(PINS) --editable '.[dev]'
	touch $@ .venv/.product
