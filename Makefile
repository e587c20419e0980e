PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Many tests wait for a process or a browser, so one worker to a core would leave it half idle.
WORKERS ?= $(shell echo $$(($$(nproc) > 4 ? 8 : 2 * $$(nproc))))
NODE_TOOLS := node_modules/.package-lock.json
BUILD_INPUTS := pyproject.toml setup.py $(wildcard native/*.[ch] native/*.py native/*/*.[ch])
# uv is much the faster, but does not read pip's settings.
INSTALL = $(BIN)/uv pip install --quiet --python $(BIN)/python --reinstall-package somnobox -e $(1) \
	|| $(BIN)/python -m pip install --quiet -e $(1)
# Without Blinka, which they ask for: it brings a module named `board`, as we have one.
ADAFRUIT_DRIVERS := --no-deps adafruit-circuitpython-ads1x15==3.0.5 adafruit-circuitpython-busdevice==5.2.17

.PHONY: demo setup test lint test-native test-lowest bench

# DEMO takes the flags of `somnobox demo`.
demo: $(VENV)/.product
	$(BIN)/somnobox demo $(DEMO)

setup: $(VENV)/.product

# TESTS takes pytest's arguments.
test: $(VENV)/.tools $(NODE_TOOLS)
	PYTHON=$(BIN)/python npm test --silent
	$(BIN)/python -m pytest -q -n $(WORKERS) --dist worksteal $(TESTS)

lint: $(VENV)/.tools $(NODE_TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tests.test_interface --check
	$(BIN)/python -m tests.web.page_types --check
	$(BIN)/python -m tests.reference --check
	npm run --silent lint

test-native:
	.ci/packages native
	$(MAKE) -C native test test-arm64

# The Python tests again, on the oldest version of each library that pyproject.toml allows.
# YASA, a peer in the tests, uses pandas, whose newer versions refuse so old a SciPy.
test-lowest: $(VENV)/.tools $(NODE_TOOLS)
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct --no-deps \
		$(addprefix --extra=,cluster device lsl mne mqtt sound) pyproject.toml -o build/lowest/constraints.txt
	$(BIN)/uv pip install --quiet --python build/lowest/bin/python \
		--constraint build/lowest/constraints.txt -e '.[dev]' 'pandas<3'
	$(BIN)/uv pip install --quiet --python build/lowest/bin/python $(ADAFRUIT_DRIVERS)
	build/lowest/bin/python -m pytest -q -n $(WORKERS) --dist worksteal $(TESTS)

# BENCH takes some of the names in tests/benchmarks/, such as BENCH="night staging".
bench: $(VENV)/.tools
	.ci/packages benchmarks
	$(BIN)/python -m tests.benchmarks $(BENCH)

$(BIN)/uv:
	.ci/packages product
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.product: $(BUILD_INPUTS) | $(BIN)/uv
	$(call INSTALL,.)
	@touch $@

$(VENV)/.tools: $(BUILD_INPUTS) .ci/packages | $(BIN)/uv
	.ci/packages tests
	$(call INSTALL,'.[dev]')
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(ADAFRUIT_DRIVERS)
	@touch $@ $(VENV)/.product

# For the checks of the page's scripts, and for the example in JavaScript.
$(NODE_TOOLS): package.json package-lock.json | $(VENV)/.tools
	npm ci --include=dev --ignore-scripts --no-audit --no-fund
	@touch $@

include image/image.mk
