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
    container:
      image: python:3.12-bookworm
      options: --privileged # the SLURM test makes namespaces
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the install test clones this checkout
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
