PYTHON := .venv/bin/python
IN_PARALLEL := -n auto --maxprocesses 4 --dist loadfile

.PHONY: setup demo test test-slow test-long test-lowest lint docs pictures notebooks calibrate bench census wheel pins

setup:
	@sh scripts/setup.sh

demo: setup
	.venv/bin/bayesvol demo

test: setup
	$(PYTHON) -m pytest $(IN_PARALLEL) -m "not slow and not long"

test-slow: setup
	$(PYTHON) -m pytest $(IN_PARALLEL) -m "slow and not long"

# Some long tests make dozens of fits, which outlast the usual limit on one test.
test-long: setup
	$(PYTHON) -m pytest $(IN_PARALLEL) -m long -o faulthandler_timeout=3600

test-lowest: setup
	@sh scripts/setup_lowest.sh
	.venv-lowest/bin/python -m pytest $(IN_PARALLEL)

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# Any warning fails it, and a broken link is one.
docs: setup
	rm -rf site
	.venv/bin/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir site/doctrees . site/html
	cp site/html/README.html site/html/index.html

pictures: setup
	$(PYTHON) scripts/make_pictures.py

notebooks: setup
	$(PYTHON) scripts/run_notebooks.py

calibrate: setup
	$(PYTHON) scripts/calibrate.py

bench: setup
	$(PYTHON) benchmarks/start_up.py
	$(PYTHON) benchmarks/sv.py
	$(PYTHON) benchmarks/classical.py
	$(PYTHON) benchmarks/run.py
	$(PYTHON) benchmarks/run.py models
	$(PYTHON) benchmarks/run.py blocks
	$(PYTHON) benchmarks/optimisers.py
	$(PYTHON) benchmarks/var.py
	$(PYTHON) benchmarks/wide.py

census: setup
	$(PYTHON) benchmarks/census.py

wheel: setup
	$(PYTHON) scripts/build_wheel.py

# Needs uv. Resolves for every platform and for every Python from 3.12.
pins:
	uv pip compile pyproject.toml --all-extras --group dev --universal --python-version 3.12 \
		--no-header --no-annotate --quiet --output-file requirements.txt
