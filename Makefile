# Every target sets up what it needs in .venv. Only test-system needs root, for Debian's packages.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HEADERS := $(shell find ahrsd -name '*.pxd')
BENCHMARKS ?= daemon scaling accuracy carrier filters replay calibration chips receivers outputs

# Python byte-compiles the few modules that it imports. pip would do all of SciPy and matplotlib.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE
listed = $(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')"

.PHONY: demo test test-system lint bench docs clean

demo: $(VENV)/built
	$(BIN)/ahrsd demo $(ARGS)

test: $(VENV)/tools
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not realtime' $(ARGS)
	$(BIN)/pytest -q -m realtime -o testpaths='$(shell grep -rl --include='test_*.py' mark.realtime tests)' $(ARGS)

test-system: $(VENV)/tools
	$(BIN)/python -m tests.system

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/tools
	@failed=0; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || failed=1; done; exit $$failed

docs: $(VENV)/built
	$(BIN)/python docs/update_reference.py

clean:
	rm -rf $(VENV) build dist *.egg-info
	find ahrsd -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Cython does not notice a changed directive, so a change to the build starts it afresh.
$(VENV)/builders: pyproject.toml setup.py | $(BIN)/pip
	@echo "Installing and compiling ahrsd. This takes a few minutes."
	rm -rf build
	find ahrsd -name '*.so' -delete
	$(call listed,['build-system']['requires']) > $@.txt
	$(INSTALL) --requirement $@.txt
	touch $@

# A compiled module shadows its source, so a change to one rebuilds it.
$(VENV)/built: $(VENV)/builders $(HEADERS) $(wildcard $(HEADERS:.pxd=.py))
	$(INSTALL) --no-build-isolation --editable .
	touch $@

$(VENV)/tools: pyproject.toml | $(VENV)/built
	$(call listed,['project']['optional-dependencies']['dev']) > $@.txt
	$(INSTALL) --requirement $@.txt
	touch $@
