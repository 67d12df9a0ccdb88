PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench sample-data wheel clean

install: .venv/installed-core

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: install
	$(BIN)/imgreal denoise3d sample_data/cells.tif -o demo_output/cells.tif --reference sample_data/cells_clean.tif --overwrite
	$(BIN)/imgreal denoise3d sample_data/balls.tif -o demo_output/balls.tif --reference sample_data/balls_clean.tif --method separable --overwrite
	$(BIN)/imgreal restore2d sample_data/blurred.tif -o demo_output/sharp.tif --reference sample_data/blurred_clean.tif --psf gaussian:2 --overwrite
	@echo "Before and after: demo_output/*.report.png"

test: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One of them: make bench BENCHMARKS=restore
BENCHMARKS ?= denoise restore models filters files large_stack
bench: .venv/installed-bench
	set -e; for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py; done

sample-data: install
	$(BIN)/imgreal simulate balls -o sample_data/balls.tif --clean sample_data/balls_clean.tif --sigma 200 --overwrite
	$(BIN)/imgreal simulate cells -o sample_data/cells.tif --clean sample_data/cells_clean.tif --photons 20 --shape 20,112,112 --overwrite
	$(BIN)/imgreal simulate cells -o sample_data/blurred.tif --clean sample_data/blurred_clean.tif --photons 1000 --shape 224,224 --psf gaussian:2 --seed 1 --overwrite

wheel: $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

clean:
	rm -rf .venv demo_output dist
