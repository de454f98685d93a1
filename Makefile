PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# The tests start many processes, and each would compile the package again without byte-code.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: install demo quick test lint site study floors

install: $(INSTALLED)

# Entry points are read from the installed metadata, so a change to setup.cfg installs again.
$(INSTALLED): setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/python tools/demo.py overwrite=true

quick: install
	$(PYTEST) -m "not slow"

test: install
	$(PYTEST)

# The tests on the oldest version of each dependency that setup.cfg allows. It takes about 8 GB.
floors:
	$(PYTHON) -m venv --clear build/floors
	sed -n 's/^ *\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg > build/floors/pins.txt
	build/floors/bin/python -m pip install --quiet --constraint build/floors/pins.txt --editable . \
		axe-playwright-python build openpyxl playwright pytest ray setuptools 'transformers<4.47' wheel
	build/floors/bin/python -m pytest $(OPTIONS)

study: install
	$(BIN)/python tools/study.py $(if $(DATA),"dir='$(DATA)'") $(OPTIONS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

site: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
