# make run    forecast both sexes of a simulated population, and write out/report.html
# make test   run the quick tests; SLOW=1 adds the long simulations, commands and examples
# make docs   run the guides, and build the manual as a site in site/; QUICK=1 skips the running
# make lint   check style, types and the direction of imports
#
# Each sets up what it needs in .venv. ARGS goes to the command:
#   make run ARGS="deaths.csv --sex female --model vecm"

PYTHON ?= python3
VENV ?= .venv
COMMA := ,
BIN := $(VENV)/bin
PIP_INSTALL ?= $(BIN)/python -m pip install

.PHONY: run test docs lint

run: $(VENV)/.run
	$(BIN)/bayesmort run $(or $(ARGS),--sex female$(COMMA)male --years 1980-2022 --ages 50-)

# One worker a core, so each keeps its linear algebra to one thread. A file's tests stay on one
# worker, where they share their fits.
# ArviZ 0 writes a file at its first import of the day, and fails if two workers do so at once.
test: $(VENV)/.test
	$(BIN)/python -W ignore -c 'import arviz'
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest \
	  -n logical --maxprocesses 8 --dist loadfile $(if $(SLOW),,-m 'not slow') $(ARGS)

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "To read it with search: $(BIN)/python -m http.server --bind localhost --directory site"

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
	  "bayesmort needs Python 3.11 or later. Name one: make PYTHON=python3.13 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.run: pyproject.toml $(VENV)/.created
	$(PIP_INSTALL) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.lint: $(VENV)/.%: pyproject.toml $(VENV)/.created
	$(PIP_INSTALL) --editable '.[$*]'
	@touch $@
