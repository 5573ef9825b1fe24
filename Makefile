PYTHON ?= python3
BIN := .venv/bin
# Byte-compiling only what gets imported halves the time to install.
INSTALL := $(BIN)/pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow benchmark benchmark-data ablations paper

demo: .venv/.installed
	$(BIN)/torch-pyramid demo

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# More combinations for the exporters and the compiler.
test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

benchmark: .venv/.dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.long_files

# These two need the recordings of docs/data.md.
benchmark-data: .venv/.dev
	$(BIN)/python -m benchmarks.denoising
	$(BIN)/python -m benchmarks.compression

ablations: .venv/.dev
	$(BIN)/python -m benchmarks.ablations

paper: .venv/.installed
	$(BIN)/python -m benchmarks.paper

# torch goes in first and pinned, so that no other package chooses its build.
.venv/.installed: setup.cfg
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) torch==2.13.0
	$(INSTALL) -e .
	touch $@

.venv/.dev: .venv/.installed
	$(INSTALL) -e ".[dev]"
	touch $@
