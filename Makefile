# make            run every notebook on its simulated survey, into reports/
# make studies    download 13 MB of real data into data/, and run the studies of it, into reports/
# make test       lint, type check, unit tests, and nbval on every notebook
# make validate   the full-size validations behind the figures in docs/
# make bench      whole commands beside release 0.1.0, and each kernel beside its peer;
#                 `make scaling` shows how cost grows with area
# make refresh    store new result text in the notebooks, after a change that is meant to move it

PYTHON ?= python3
JOBS ?= $(shell getconf _NPROCESSORS_ONLN | awk '{print ($$1 > 4) ? 4 : $$1}')
NOTEBOOKS ?=
STUDIES ?=
BIN := $(CURDIR)/.venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Without bytecode, each notebook's kernel would compile pandas and matplotlib anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reports studies setup test lint unit nbval validate bench scaling refresh clean

reports: setup
	$(BIN)/firnline run $(NOTEBOOKS) --output reports --jobs $(JOBS)

studies: setup
	$(BIN)/firnline studies $(STUDIES) --output reports --data data --jobs $(JOBS)

setup: .venv/installed .venv/compiled

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[test]"
	touch $@

# numba does not see that a cached kernel is stale when a kernel that it calls, in another file, has changed.
.venv/compiled: .venv/installed $(shell grep -rl '^@kernel' lib --include '*.py')
	find lib -name '*.nb[ic]' -delete
	touch $@

test: lint unit nbval

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

unit: setup
	$(ONE_THREAD) $(BIN)/pytest -q -n $(JOBS) --dist loadfile

# The notebooks run from a scratch copy, so that their products do not land in the source tree.
nbval: setup
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && cp notebooks/*.ipynb "$$scratch" && cd "$$scratch" && \
	$(ONE_THREAD) $(BIN)/pytest -q -n $(JOBS) --dist loadscope --nbval --nbval-current-env $(NOTEBOOKS:=.ipynb)

validate: setup
	$(BIN)/pytest -m slow -s -v

bench: setup
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python benchmarks/run.py

scaling: setup
	$(BIN)/python benchmarks/scaling.py $(NOTEBOOKS)

refresh: setup
	$(BIN)/python -m firnline.run.refresh $(NOTEBOOKS)

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis
