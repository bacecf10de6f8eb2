name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the install test clones this checkout
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: bash .ci/run
