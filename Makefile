# Every target sets up what it needs in .venv. Only test-system needs root, for Debian's packages.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HEADERS := $(shell find ahrsd -name '*.pxd')
BENCHMARKS ?= daemon scaling accuracy carrier filters replay calibration chips receivers outputs

.PHONY: demo test test-system lint bench docs clean

demo: $(VENV)/built
	$(BIN)/ahrsd demo $(ARGS)

test: $(VENV)/tools
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not realtime' $(ARGS)
	$(BIN)/pytest -q -m realtime $(ARGS)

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

# A compiled module shadows its source, so a change to one rebuilds.
$(VENV)/built: pyproject.toml setup.py $(HEADERS) $(wildcard $(HEADERS:.pxd=.py)) | $(BIN)/pip
	@echo "Installing and compiling ahrsd. The first time takes a few minutes."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/tools: pyproject.toml | $(VENV)/built
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['dev'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement $@.txt
	touch $@
