name: tests

on:
  push:
    branches-ignore: [nightly-history]
  pull_request:

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      FEEDERPROOF_DATA: ${{ github.workspace }}/build/data
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - uses: actions/cache@v4
        with:
          path: build/data
          key: data-${{ hashFiles('harness/files/datasets.json') }}
      - run: make lint
      - run: .venv/bin/feederproof data fetch all
      - run: make test
