PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := analysis hal device tui

.PHONY: install develop demo picture test test-slow faults real-faults bench lint clean

install: $(VENV)/.installed

develop: $(VENV)/.installed-test,lint

demo: install
	$(BIN)/eprig demo

picture: install
	$(BIN)/python docs/picture.py docs/console.svg

# A few tests wait on real processes, so one worker more than the two cores pays off.
test: develop
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

# The demo, SSH, terminals, the wheel, a campaign of real kills, and the longest simulations.
test-slow: develop
	$(BIN)/pytest -n 3 --dist worksteal -m slow

# In simulated time. For example: make faults ARGS="--trials 200", or ARGS="--replay 17".
faults: develop
	$(BIN)/python -m benchmarks.virtual_faults $(ARGS)

# On real processes. For example: make real-faults ARGS=--latency, or ARGS="--replay 17".
real-faults: install
	$(BIN)/python -m benchmarks.faults $(ARGS)

# About 17 minutes. ARGS=--full runs the full sizes, and ARGS="--only live" one part.
# A peer that will not install here is reported as not measured.
bench: install
	-$(MAKE) --no-print-directory $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

lint: develop build/tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/tree $(BIN)/lint-imports

clean:
	rm -rf $(VENV) build *.egg-info

# Not bin/python, which Debian leaves behind when python3-venv is missing.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "eprig needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Compiled here, so that `eprig stop` is quick even where Python may not write bytecode.
$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

# pip would compile on one core, and include the libraries' own tests. Like pip, this passes
# over a library's file that does not compile.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[$*]'
	-$(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib $(PACKAGES)
	touch $@ $(VENV)/.installed

build/tree:
	mkdir -p $@/eprig
	for package in $(PACKAGES); do ln -s ../../../$$package $@/eprig/; done
