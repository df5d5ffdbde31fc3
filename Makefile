PYTHON ?= python3
BIN := .venv/bin
# The workers share the cores, so each gets one BLAS thread.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1 $(BIN)/pytest -n 2

.PHONY: reproduce check test test-slow test-browser test-install update lab lint bench site

reproduce: .venv/installed
	$(BIN)/fraclib reproduce

# Executes each notebook once, under nbval, and compares it with figures/. ONLY=khan checks one.
check: .venv/installed
	$(BIN)/fraclib check $(ONLY)

test: .venv/installed-test check
	$(PYTEST) -m "not slow" --dist loadfile

test-slow: .venv/installed-test
	$(PYTEST) -m slow --dist worksteal

# Needs Chromium on PATH, or Playwright's own: .venv/bin/playwright install chromium
test-browser: .venv/installed-test .venv/installed-browser site
	$(BIN)/pytest tests/browser

# Installs a wheel, and the last commit, in a new environment. It takes some minutes.
test-install: .venv/installed-test
	$(BIN)/pytest tests/install

bench: .venv/installed-bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

# `make update ONLY=khan` rewrites one notebook's outputs and baseline.
update: .venv/installed
	$(BIN)/fraclib update $(ONLY)

# Builds site/index.html from the stored outputs, without executing any notebook.
site: .venv/installed-site
	$(BIN)/python docs/website/build.py

lab: .venv/installed
	$(BIN)/jupyter lab notebooks/index.ipynb --ServerApp.root_dir=.

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The versions in requirements.txt need Python 3.11 to 3.14. Name one, as in: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt -e .
	@# pip does not compile an editable package. If Python may not write bytecode, every kernel would.
	$(BIN)/python -m compileall -q fraclib
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet -r requirements.txt -e '.[$*]'
	touch $@
