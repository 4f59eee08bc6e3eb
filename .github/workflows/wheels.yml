name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup update stable --no-self-update
      - name: Build for glibc 2.17
        if: runner.os == 'Linux'
        run: make build-wheel
      - name: Build
        if: runner.os != 'Linux'
        run: python -m pip wheel . --no-deps --wheel-dir dist
      - name: Try the wheel on the oldest Python
        run: python scripts/try_wheel.py dist
      - name: Install the wheel with the tools of the tests
        shell: bash
        run: |
          python -m pip install "$(echo dist/*.whl)[dev]"
          python -c "import pyatom; assert 'site-packages' in pyatom.__file__, pyatom.__file__"
      # The tests read the docs as UTF-8, while the trial keeps the system's own encoding. Without
      # CI, those of the viewer are skipped where there is no Chromium. -ra gives every reason.
      - name: Run the test suite against the wheel
        shell: bash
        env:
          PYTHONUTF8: "1"
        run: env -u CI python -m pytest -n auto -ra
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
      - name: Try the wheel on the newest Python
        run: python scripts/try_wheel.py dist
      - name: Hold the kernel to the recorded bits
        run: cargo test --release
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.system }}
          path: dist/*.whl
          if-no-files-found: error
