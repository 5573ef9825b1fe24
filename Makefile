PYTHON ?= python3
BIN := .venv/bin
# Byte-compiling only what gets imported halves the time to install.
INSTALL := $(BIN)/pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-slow test-versions benchmark benchmark-data ablations paper

demo: .venv/.installed
	$(BIN)/torch-pyramid demo

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow and not versions"

# Any warning fails it, and so does a link that leads nowhere.
docs: .venv/.docs
	$(BIN)/sphinx-build -q -W -E -c docs . build/site
	cp build/site/README.html build/site/index.html

# The kernels of every manifold, more exports, the demo, and every command on every recording.
test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow
	WARP_BOUNDS_CHECKS=1 $(BIN)/pytest -q -n 2 --dist worksteal -k warp tests/transform/kernels/test_agreement.py

# The floors of setup.cfg, and the newest of everything. Each takes about 6 GB while it runs.
test-versions: .venv/.dev
	$(call cross_section,--resolution lowest-direct)
	$(call cross_section,--resolution highest)

# The compiler of torch 2.6 imports setuptools, which pip's environments have and uv's lack.
cross_section = folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT \
	&& $(BIN)/uv venv -q --python $(BIN)/python "$$folder" \
	&& $(BIN)/uv pip install -q --python "$$folder" $(1) -e ".[onnx,ros,cuda]" "pytest>=8" "hypothesis>=6.100" \
		"setuptools>=68" \
	&& $(BIN)/uv pip freeze -q --python "$$folder" | grep -E "^(torch|numba|numpy|scipy|lightning)=" \
	&& "$$folder/bin/python" -m pytest -q tests/test_versions.py tests/io/test_ros.py \
		tests/transform/kernels/test_warp.py::test_a_training_step_is_few_launches \
		tests/transform/test_devices.py::test_a_compiled_graph_takes_nothing_from_the_host

benchmark: .venv/.dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.first_calls
	$(BIN)/python -m benchmarks.long_files
	$(BIN)/python -m benchmarks.exports

# These need the recordings of docs/data.md.
benchmark-data: .venv/.dev
	$(BIN)/python -m benchmarks.real_noise
	$(BIN)/python -m benchmarks.other_fields
	$(BIN)/python -m benchmarks.harm
	$(BIN)/python -m benchmarks.denoising
	$(BIN)/python -m benchmarks.choosing
	$(BIN)/python -m benchmarks.fitting
	$(BIN)/python -m benchmarks.live
	$(BIN)/python -m benchmarks.resampling
	$(BIN)/python -m benchmarks.compression
	$(BIN)/python -m benchmarks.skeletons
	$(BIN)/python -m benchmarks.restoring --steps 0
	$(BIN)/python -m benchmarks.data_sets

ablations: .venv/.dev
	$(BIN)/python -m benchmarks.ablations
	$(BIN)/python -m benchmarks.configs
	$(BIN)/python -m benchmarks.restoring
	$(BIN)/python -m benchmarks.activities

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

.venv/.docs: .venv/.installed
	$(INSTALL) -e ".[docs]"
	touch $@
