name: test
on: [push, pull_request]
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        postgres: [15, 16, 17, 18]
    runs-on: ubuntu-latest
    # The official image has the server and its package source; make test adds the rest.
    container: postgres:${{ matrix.postgres }}-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install -y --no-install-recommends make
      - run: make test
