PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo lint docs quick test

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev,fem,gest,tune]"
	touch $@

demo: setup
	$(BIN)/pesmoc run configs/welded_beam.yaml

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site lands in site/. A broken link fails the build.
docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

quick: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

# Three workers suit two cores, since many tests wait for Ray, SLURM or a solver.
test: lint docs
	$(BIN)/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder
