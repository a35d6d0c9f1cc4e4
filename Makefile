PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

.PHONY: simulate quick test lint docs outputs benchmark fuzz vscode

simulate: .venv/core
	$(BIN)/indenture simulate deals/benchmark_clo.deal --scenario correlated --paths 1000000

# The language, the files and the pools, on both engines: about a minute.
QUICK := tests/test_project.py tests/compatibility tests/dsl tests/files tests/scenario tests/collateral \
	tests/runtime/language tests/api

quick: .venv/test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(QUICK)

test: .venv/test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/mkdocs build

# Write each command's present output into the pages that show it.
outputs: .venv/test
	REWRITE_OUTPUTS=1 $(BIN)/pytest tests/test_docs.py

# A script exits 1 if it misses a target, and the others still run.
benchmark: .venv/benchmark
	status=0; for script in compare targets daily_loop large_tapes migration editor; do \
		$(BIN)/python benchmarks/$$script.py || status=1; \
	done; exit $$status

fuzz: .venv/test
	$(BIN)/python tests/fuzz/long.py --deals 10000 --numba 300

# Packed from a copy, so that the grammar has one home and npm leaves nothing in the source.
vscode:
	rm -rf build/vscode
	mkdir -p build dist
	cp -R editors/vscode build/vscode
	cp indenture/dsl/deal.tmLanguage.json build/vscode/
	cd build/vscode && npm install --no-package-lock --no-audit --no-fund --ignore-scripts
	cd build/vscode && npx --no -- vsce package --skip-license --allow-missing-repository --out ../../dist/indenture.vsix

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("indenture needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/torch: constraints.txt | $(BIN)/python
	$(INSTALL) torch
	@touch $@

.venv/%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/core
