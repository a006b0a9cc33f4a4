name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  readme:
    name: The README's commands
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install the programs that tests compare with
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends cdo gfortran libeccodes-tools nco shellcheck
      - run: make demo
      - run: |
          # shellcheck disable=SC1091
          . .venv/bin/activate
          pip install '.[era5]'
      # The real data are not in the repository. Without CI set, the tests that need them skip.
      - run: env -u CI make test

  lint:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint docs
