# Every target sets up what it needs in .venv. Only Rust and Python 3.11 or later must be installed.
PYTHON ?= python3
export VIRTUAL_ENV := $(CURDIR)/.venv
export PATH := $(VIRTUAL_ENV)/bin:$(PATH)
BIN := .venv/bin
unexport CONDA_PREFIX

.PHONY: demo test lint bench pictures build build-dev build-bench

demo: build
	$(BIN)/pyatom run 2p+1 --duration 100fs --trajectories 64 --seed 7 --out runs/demo --overwrite

test: build-dev
	cargo test --release
	$(BIN)/pytest -n auto

lint: build-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- -D warnings

bench: build-bench
	$(BIN)/pytest benches/test_peers.py
	$(BIN)/python benches/compare.py

pictures: build
	$(BIN)/python docs/pictures.py

build: $(BIN)/maturin
	$(BIN)/maturin develop --quiet

build-dev build-bench: build-%: $(BIN)/maturin
	$(BIN)/maturin develop --quiet --extras $*

$(BIN)/maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "maturin>=1.9.4,<2"
