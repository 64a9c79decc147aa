# Each target sets up what it needs in .venv. Choose the interpreter with `make demo PYTHON=/path/to/python`.

VENV := .venv
LINKS := cognss/adapters cognss/pipeline
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python3.14 python; do \
	$$name $(NEW_ENOUGH) 2>/dev/null && echo $$name && exit; done; echo python3)

.PHONY: help demo live docs test bench soak data accuracy lint clean
.NOTPARALLEL:

help:
	@echo "make demo      simulate a fleet 20 km from its base, solve it, and write out/report.html"
	@echo "make live      play the sample fleet through the live service and its caster, until Ctrl-C"
	@echo "make docs      build the manual, and write out/manual/index.html"
	@echo "make test      run the tests; ARGS='tests/rinex -x' goes to pytest"
	@echo "make bench     measure replay, the live service and the caster (needs mosquitto and rnx2rtkp)"
	@echo "make soak      play a day of a fleet with outages, and fail workers of a cluster (needs mosquitto)"
	@echo "make data      fetch the real recordings and check them; ARGS=nagoya takes one set"
	@echo "make accuracy  print the tables of docs/accuracy.md; ARGS=rtklib prints one"
	@echo "make lint      check style, types and the direction of imports"
	@echo "make clean     remove .venv, out and the compiled code"

demo: $(VENV)/has-cognss
	$(BIN)/cognss simulate out/demo --force --duration 300 --cluster 20000,0 --base-noise 0.3,0.002 \
		--ionosphere 2 --troposphere 0.2 --clock-walk 0.002
	$(BIN)/cognss replay out/demo/site.toml --compare-alone --csv out/fleet.csv --nmea out/nmea --report out/report.html

live: $(VENV)/has-cognss
	$(BIN)/python deploy/live_demo.py $(ARGS)

docs: $(VENV)/has-docs | $(LINKS)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Compiling first spares each worker doing it.
test: $(VENV)/has-test
	$(BIN)/cognss warm
	$(BIN)/python -m pytest -n 2 $(ARGS)

# A missed target does not keep the later ones from being measured.
bench: $(VENV)/has-test
	@status=0; for run in replay first_run decoding live_load "live_load --users 1 --rate 10" slow_links caster_load; do \
		echo "python -m benchmarks.$$run"; $(BIN)/python -m benchmarks.$$run || status=1; done; exit $$status

soak: $(VENV)/has-test
	@status=0; for run in soak cluster; do \
		echo "python -m benchmarks.$$run"; $(BIN)/python -m benchmarks.$$run || status=1; done; exit $$status

data: $(VENV)/has-data
	@$(BIN)/python -m benchmarks.recordings $(ARGS)

accuracy: $(VENV)/has-cognss
	@$(BIN)/python -m benchmarks.accuracy $(ARGS)

lint: $(VENV)/has-lint | $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) out build dist cognss.egg-info $(LINKS)
	find pipeline adapters -name '*.nb[ic]' -delete

$(VENV)/bin/pip:
	@$(PYTHON) $(NEW_ENOUGH) 2>/dev/null || { \
		echo "cognss needs Python 3.11 or later, but '$(PYTHON) --version' says: $$($(PYTHON) --version 2>&1)"; \
		echo "Install a newer one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.11"; exit 1; } >&2
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Python could not make a virtual environment. On Debian and Ubuntu: apt install python3-venv"; exit 1; } >&2

$(VENV)/has-cognss: pyproject.toml | $(VENV)/bin/pip
	$(INSTALL) .
	@touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/bin/pip
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/has-cognss

# mypy, import-linter and mkdocstrings do not follow the mapping of folders in pyproject.toml. Nothing else needs these links.
$(LINKS):
	ln -s ../$(@F) $@
