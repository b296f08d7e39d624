# Every target sets up what it needs. `make help` lists them.
BIN := .venv/bin
READY := .venv/.ready
PEER_READY := .venv-peer/.ready
# PESummary must read our posteriors, and wants an older NumPy than ours.
PESUMMARY_READY := .venv-pesummary/.ready
CORES ?= all
# Each test process runs whole searches; more than a few would only compete for memory.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: help setup demo test test-slow lint bench reference lock

help:  ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 12

setup: $(READY)  ## Install the locked versions into .venv

demo: $(READY)  ## Search simulated data, offline, into results/demo
	$(BIN)/imri-search run --config config/demo.yaml --out results/demo --cores $(CORES)

test: $(READY)  ## Run the quick tests
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(READY) $(PESUMMARY_READY)  ## Run the long workflow, SLURM and install tests
	$(PYTEST) -m slow $(ARGS)

lint: $(READY)  ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY) $(PEER_READY)  ## Time the search beside PyCBC and the last release, and check the filter
	$(BIN)/python benchmarks/speed.py --peer-python .venv-peer/bin/python $(ARGS)
	$(BIN)/python benchmarks/against_release.py
	$(BIN)/python validation/filter_accuracy.py
	$(BIN)/python benchmarks/coherent.py

reference: $(READY)  ## Regenerate docs/config.md, docs/columns.md and config/schema.json from the source
	$(BIN)/python -m imrisearch.cli.reference docs/config.md config/schema.json
	$(BIN)/python -m imrisearch.cli._columns docs/columns.md

lock: $(READY)  ## Bring the lock file in line with pyproject.toml
	$(BIN)/uv pip compile -q pyproject.toml --extra seobnr --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --build-constraints envs/build-constraints.txt -o envs/requirements.lock $(ARGS)

$(READY): envs/requirements.lock envs/build-constraints.txt pyproject.toml
	bash envs/setup.sh .venv envs/requirements.lock
	@touch $@

$(PEER_READY): envs/peer.lock
	bash envs/setup.sh .venv-peer envs/peer.lock
	@touch $@

$(PESUMMARY_READY): envs/pesummary.lock
	bash envs/setup.sh .venv-pesummary envs/pesummary.lock
	@touch $@
