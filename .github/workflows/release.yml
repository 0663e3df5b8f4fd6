# Publishes the packages when a tag such as v0.2.0 is pushed.
name: Release

on:
  push:
    tags: ['v[0-9]*']

permissions:
  contents: write

jobs:
  release:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install the tools
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends \
            binutils buildah ca-certificates libc6-arm64-cross libgcc-s1-arm64-cross python3-venv qemu-user
      - name: Build
        run: packaging/build-release
      - name: Build the image and the add-on
        run: |
          tarballs=(target/packages/bessgate_*[0-9]_{amd64,arm64}.tar.gz)
          sudo packaging/container/build target/packages "${tarballs[@]}"
          packaging/home-assistant/build target/packages "${tarballs[@]}"
          cd target/packages && sha256sum bessgate_* >SHA256SUMS
      - name: Check that the tag names this version
        run: test -f "target/packages/bessgate_${GITHUB_REF_NAME#v}_amd64.tar.gz"
      - name: Test
        run: |
          cargo test --locked
          tests/release/run target/packages
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          awk -v heading="## ${GITHUB_REF_NAME#v}" '/^## / { keep = $0 == heading; next } keep' CHANGELOG.md >notes.md
          gh release create "$GITHUB_REF_NAME" --verify-tag --notes-file notes.md target/packages/*
