# Builds and tests on each platform, and keeps the tarballs. Publishing them is a separate, manual step.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        # The oldest Ubuntu with g++ 12 keeps the binaries' need for glibc low.
        include:
          - { runner: ubuntu-22.04, cxx: g++-12 }
          - { runner: ubuntu-22.04-arm, cxx: g++-12 }
          - { runner: macos-15, cxx: clang++ }
    runs-on: ${{ matrix.runner }}
    env:
      CXX: ${{ matrix.cxx }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm test
      - run: npm run tarballs -- tarballs
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: tarballs/*.tgz
