PYTHON ?= python3
BIN := .venv/bin

# The tests start many processes, and each would compile all that it imports again if Python could not cache it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve docs compiled test test-slow test-lowest lint bench

demo: .venv/installed
	@$(BIN)/sdp solve lemhi-uncertain

serve: .venv/installed-gis
	$(BIN)/sdp serve

docs: .venv/installed
	$(BIN)/python -m api.manual build/manual --strict

# Once for all the tests' processes: the solver of large networks, which takes a minute or two, and the count model's loops.
compiled: .venv/installed-dev
	$(BIN)/sdp solve lemhi-streams --time 0.1 --json >/dev/null
	$(BIN)/sdp solve lemhi-uncertain --json >/dev/null

# Three at a time keep two cores busy, since many of them wait for a server or a browser.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal

test: compiled
	$(PYTEST) -m "not slow"

test-slow: compiled
	$(PYTEST) -m slow

# The oldest version that pyproject.toml allows of each dependency, in an environment of its own.
test-lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --system-certs --python .venv/lowest --resolution lowest-direct \
		--editable ".[gis,cluster,toolbox]"
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/python tests/smoke.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

# Debian and Ubuntu ship Python without ensurepip, so there the system's pip, if any, fills the environment.
$(BIN)/pip:
	$(PYTHON) -m venv .venv || ($(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python .venv install pip)

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# pip takes minutes over these, most of it compiling modules that are never imported.
.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --system-certs --python $(BIN)/python --editable ".[dev]"
	@touch $@ .venv/installed

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@ .venv/installed
