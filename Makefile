# Each target does its own set-up, into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --constraint constraints.txt --python
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
SHIPPED := int8-128 ternary-256 ternary-1024f16 lean-112x16

# Many containers set this. Each of the tests' processes would then compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest quick soak lint mutate docs bench bitstreams netlist

demo: .venv/.base
	mkdir -p build
	$(BIN)/mfbcim generate sk 100 --seed 1 --out build/sk100.txt
	$(BIN)/mfbcim solve build/sk100.txt --device sim --preset paper --trials 16 --seed 1 \
		--plot build/demo.png

test: lint pytest

pytest: .venv/.test .venv-board/.ready
	$(PYTEST) $(ARGS)

quick: lint
	$(PYTEST) -m "not slow and not soak" $(ARGS)

soak: .venv/.test
	$(PYTEST) -m soak $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

mutate: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m mfbcim_sim.mutation $(ARGS)

docs: .venv/.base
	$(BIN)/python docs/generate.py

bench: .venv-bench/.ready
	.venv-bench/bin/python benchmarks/compare.py $(ARGS)
	.venv-bench/bin/python benchmarks/waiting.py

netlist: netlist-int8-8 netlist-ternary-16

netlist-%: .venv/.test
	$(BIN)/mfbcim netlist --build $* $(ARGS)

# Each is built with the clock and seed that its manifest records, if it has one.
bitstreams: $(SHIPPED:%=bitstream-%)

bitstream-%: .venv/.test
	$(BIN)/mfbcim build $* --out bitstreams $$(sed -nE \
		's/^  "(clock|seed)(_mhz)?": ([0-9.]+),?$$/--\1 \3/p' bitstreams/ulx3s-$*.json 2>/dev/null) $(ARGS)

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) .venv --compile-bytecode --editable .
	$(BIN)/python -m compileall -q host gateware sim
	touch $@

.venv/.test: .venv/.base
	$(INSTALL) .venv --editable '.[test]'
	touch $@

.venv-board/.ready: pyproject.toml tests/board_env.sh | $(BIN)/uv
	tests/board_env.sh
	touch $@

# The peers are installed only here, and by pip, which follows a local choice of PyTorch build.
.venv-bench/.ready: pyproject.toml benchmarks/requirements.txt benchmarks/requirements-optional.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet -r benchmarks/requirements.txt --editable .
	-grep -v '^#' benchmarks/requirements-optional.txt | \
		xargs -n 1 .venv-bench/bin/python -m pip install --quiet --only-binary :all:
	touch $@
