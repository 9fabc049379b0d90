name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Fetch the public files, so that no test or notebook is skipped
        run: |
          pip install -q . pooch
          python -c "from gpd_spassoc import datasets as d; [d.load(n) for n in d.catalog().index]"
          echo "GPD_SPASSOC_DATA=$HOME/.cache/gpd-spassoc" >> "$GITHUB_ENV"
      - run: .ci/run

  oldest:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/oldest
