name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.12", "3.13"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    defaults:
      run: {shell: bash}
    steps:
      - run: git config --global core.autocrlf false  # tests compare files byte for byte
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: requirements.lock
      - run: python -m pip install --requirement requirements.lock
      - run: python -m pip install --no-deps --editable .
      - name: Lint and types, as this system sees them
        if: matrix.python == '3.11'
        run: ruff check . && ruff format --check . && mypy && lint-imports
      - name: The quick start, in the system's own text encoding
        working-directory: ${{ runner.temp }}
        run: mse init yellowfin && mse run yellowfin/study.toml --out results
      - run: pytest --numprocesses 2 --dist loadfile
        env:
          PYTHONUTF8: "1"  # for the tests' own files
