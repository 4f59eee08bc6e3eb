# Every target sets up what it needs in .venv. Only Rust and Python 3.11 or later must be installed.
PYTHON ?= python3
export VIRTUAL_ENV := $(CURDIR)/.venv
export PATH := $(VIRTUAL_ENV)/bin:$(PATH)
BIN := .venv/bin
STAGE := @scripts/stage.sh
MATURIN_VERSIONS := >=1.9.4,<2
unexport CONDA_PREFIX

.PHONY: demo test lint docs bench pictures wheel neon build build-dev build-docs build-bench build-wheel

demo: build
	@echo "Simulating 2p+1"
	@$(BIN)/pyatom run 2p+1 --method euler --duration 100fs --trajectories 64 --seed 7 --out runs/demo --overwrite

test: build-dev
	cargo test --release
	$(BIN)/pytest -n auto

lint: build-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- -D warnings

# From nothing each time, so that no warning hides in a cache and no removed page lingers.
docs: build-docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site
	@echo "Open site/index.html"

# Rewrites the tables of docs/performance.md and the README. SECTIONS may name some of them.
bench: build-bench
	$(BIN)/python benches/speeds.py $(SECTIONS)

pictures: build
	$(BIN)/python docs/pictures.py

wheel: build-wheel
	@$(BIN)/python scripts/try_wheel.py dist

neon:
	scripts/neon.sh

build: $(BIN)/maturin
	$(STAGE) "Installing the dependencies and compiling (minutes, the first time)" \
		$(BIN)/maturin develop

build-dev build-docs build-bench: build-%: $(BIN)/maturin
	$(STAGE) "Installing the $* dependencies and compiling" $(BIN)/maturin develop --extras $*

# zig links against glibc 2.17 whatever the system has, and maturin refuses any newer symbol.
build-wheel: $(BIN)/maturin
	$(STAGE) "Installing zig" $(BIN)/pip install "maturin[zig]$(MATURIN_VERSIONS)"
	$(STAGE) "Building a manylinux2014 wheel in dist" \
		$(BIN)/maturin build --zig --compatibility manylinux2014 --target-dir target/wheel --out dist

$(BIN)/maturin:
	$(STAGE) "Creating .venv" $(PYTHON) -m venv .venv
	$(STAGE) "Installing maturin" $(BIN)/pip install "maturin$(MATURIN_VERSIONS)"
