# Each target installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

EXTRAS_demo := train
EXTRAS_test := brainflow,cluster,gpio,lsl,tflite-export,dev

.PHONY: demo check test lint types arm mutate

demo: .venv/demo.stamp
	$(BIN)/volition demo

# Before each commit. `make test` adds the slow tests.
check: lint types
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test: lint types arm
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist loadgroup

# Not part of `test`, since it takes minutes. For one file: make mutate FILES=runtime/core/dose.py
mutate: .venv/test.stamp
	$(ONE_THREAD) $(BIN)/python tests/mutation/run.py $(FILES)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy names a package after its folder, and a checkout may be called anything.
types: .venv/test.stamp
	@links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && \
	ln -s "$(CURDIR)" "$$links/volition" && cd "$$links" && \
	"$(CURDIR)/$(BIN)/mypy" --config-file volition/pyproject.toml \
		--cache-dir "$(CURDIR)/.mypy_cache" volition

# Without it the ARM tests skip, which in CI is a failure. The script knows when it is up to date.
arm: .venv/test.stamp
	@.ci/arm-root || echo "The tests on 64-bit ARM cannot run."

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Volition needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$(EXTRAS_$*)]"
	@touch $@
