name: ci

on: [push, pull_request]

jobs:
  check:
    runs-on: ubuntu-24.04
    # Debian has every peer as a plain package, where Ubuntu's chromium is a snap.
    container: node:20-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: dtolnay/rust-toolchain@1.89
        with:
          components: clippy, rustfmt
      - run: git config --global --add safe.directory "$PWD"
      - run: .ci/run
