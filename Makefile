PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
TESTS ?= --numprocesses auto --dist loadfile --no-loadscope-reorder --durations 15
BENCHMARKS ?= $(basename $(notdir $(shell grep -l __main__ benchmarks/*.py)))

.PHONY: reports spark docs test test-lowest lint benchmark validation requirements

reports: .venv/installed
	$(BIN)/snakemake --cores all
	@echo "The reports:" && ls results/*/report.* results/index.html

# PySpark is large, and only a study on Spark needs it.
spark: .venv/installed
	$(BIN)/pip install --requirement requirements-spark.txt

# Any warning fails the build, and a broken link is one.
docs: .venv/installed
	$(BIN)/python scripts/write_schema.py
	$(BIN)/python scripts/write_template.py
	$(BIN)/python scripts/draw_timelines.py
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir .docs_cache docs site
	@echo "The manual: site/index.html"

test: .venv/installed
	$(BIN)/pytest $(TESTS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(TESTS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One at a time, since each measures the machine. A failure does not stop the others.
benchmark: .venv/installed
	@failed=""; for name in $(BENCHMARKS); do \
		printf '\n== benchmarks/%s.py\n' $$name; \
		$(BIN)/python benchmarks/$$name.py || failed="$$failed $$name"; \
	done; \
	if [ -n "$$failed" ]; then echo "These missed a target or failed:$$failed"; exit 1; fi

validation: .venv/installed
	$(BIN)/snakemake validation --cores all

# Pins the newest versions that pyproject.toml allows.
requirements:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --editable ".[dev]"
	$(BIN)/pip freeze --exclude-editable > requirements.txt

# Without bytecode every command is slow to start. Pip would compile it on one core, and with the
# packages' own tests. A few of their files are templates, which do not compile.
.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name it: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --no-compile --requirement requirements.txt
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/site-packages/.*/tests/' .venv/lib || true
	$(BIN)/pip install --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q sccs_core
	touch $@

# The oldest version of each package that pyproject.toml allows.
$(LOWEST)/installed: pyproject.toml scripts/lower_bounds.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) scripts/lower_bounds.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --compile --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	$(LOWEST)/bin/python -m compileall -q sccs_core
	touch $@
