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
TEST_PACKAGES := --constraint constraints.txt --editable ".[test]"

# The workers take whole files in the order given. The long ones go first, so that none is left to run alone.
WHOLE_FILES := -n $(JOBS) --dist loadfile --no-loadscope-reorder
LONG_NOTEBOOKS := trend_monte_carlo topography error_calibration mass_balance kriged_dem
ALL_NOTEBOOKS := $(basename $(notdir $(wildcard notebooks/*.ipynb)))
LONG_TESTS := tests/change/test_mass_greenland.py tests/released/test_interface.py tests/surface/test_topography.py
ALL_TESTS := $(sort $(shell find tests -name 'test_*.py'))
long_first = $(filter $(2),$(1)) $(filter-out $(1),$(2))

# Without bytecode, each notebook's kernel would compile pandas and matplotlib anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reports studies setup test lint unit nbval validate bench scaling refresh clean

reports: setup
	$(BIN)/firnline run $(NOTEBOOKS) --output reports --jobs $(JOBS)

studies: setup
	$(BIN)/firnline studies $(STUDIES) --output reports --data data --jobs $(JOBS)

setup: .venv/installed .venv/compiled

# uv is there for its speed: pip takes minutes to resolve these packages. But only pip knows of a mirror in pip.conf.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --only-binary uv --constraint constraints.txt uv && \
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(TEST_PACKAGES) || \
	$(BIN)/python -m pip install --quiet --no-compile $(TEST_PACKAGES)
	touch $@

# numba does not see that a cached kernel is stale when a kernel that it calls, in another file, has changed.
.venv/compiled: .venv/installed $(shell grep -rl '^@kernel' lib --include '*.py')
	find lib -name '*.nb[ic]' -delete
	touch $@

# Lint needs only one core, so the unit tests run beside it. The notebooks come after, and find the kernels compiled.
test: setup
	$(MAKE) --no-print-directory -j 2 lint unit
	$(MAKE) --no-print-directory nbval

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# With worksteal the workers start far apart in the suite, so seldom compile the same kernel, and they end together.
unit: setup
	$(ONE_THREAD) $(BIN)/pytest -q -n $(JOBS) --dist worksteal

# The notebooks run from a scratch copy, so that their products do not land in the source tree.
nbval: setup
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && cp notebooks/*.ipynb "$$scratch" && cd "$$scratch" && \
	$(ONE_THREAD) $(BIN)/pytest -q $(WHOLE_FILES) --nbval --nbval-current-env \
		$(addsuffix .ipynb,$(call long_first,$(LONG_NOTEBOOKS),$(or $(NOTEBOOKS),$(ALL_NOTEBOOKS))))

validate: setup
	$(ONE_THREAD) NUMBA_NUM_THREADS=1 $(BIN)/pytest -m slow -v -rPxsfE $(WHOLE_FILES) \
		$(call long_first,$(LONG_TESTS),$(ALL_TESTS))

bench: setup
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python benchmarks/run.py

scaling: setup
	$(BIN)/python benchmarks/scaling.py $(NOTEBOOKS)

refresh: setup
	$(BIN)/python -m firnline.run.refresh $(NOTEBOOKS)

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis
