# The main job and the everyday tests on real Windows and macOS. docs/platforms.md says what has been run where.
name: Windows and macOS

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        # The second has Apple's processor, and the third Intel's.
        runner: [windows-latest, macos-latest, macos-15-intel]
        # Python 3.11 gets PyMC 5, and later versions get PyMC 6.
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install as a user would
        run: python -m pip install .
      - name: Check the main job against known answers
        run: python .ci/main_job.py
      - name: Install the tools for testing
        run: python -m pip install ".[dev]"
      - name: Run the everyday tests
        run: python -m pytest --quiet --numprocesses auto -m "not slow"
