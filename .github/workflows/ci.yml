name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      # The runner is Ubuntu, and .ci/run installs Debian 12's packages.
      image: rust:1.95-bookworm
      # The booted tests make network namespaces and taps, and write to /proc/sys. Tests that wait
      # for a process to go need an init to reap it, and Chromium needs shared memory.
      options: --privileged --init --shm-size 1g
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Prepare the container
        run: |
          rustup component add clippy rustfmt
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
        env:
          EYOT_NO_SKIPS: 1
      - name: Try the smoke-test action
        uses: ./
