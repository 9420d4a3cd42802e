name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: write
jobs:
  release:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - name: Check that the tag is the version
        run: test "$GITHUB_REF_NAME" = "v$(node -p 'require("./deno.json").version')"
      - name: Compile and package
        run: |
          deno="npx -y deno@$(cat .dvmrc)"
          for target in x86_64-unknown-linux-gnu aarch64-unknown-linux-gnu \
            x86_64-apple-darwin aarch64-apple-darwin x86_64-pc-windows-msvc; do
            $deno task compile --target "$target"
          done
          $deno task package
          mkdir -p "$RUNNER_TEMP/release" /tmp/compiled /tmp/packaged
          cp dist/runsd-* "$RUNNER_TEMP/release"
          cp dist/runsd-x86_64-unknown-linux-gnu /tmp/compiled/runsd
          tar -xzf dist/*.tar.gz -C /tmp/packaged
      - name: Run the whole suite against the compiled and the packaged executable
        run: |
          sudo git config --system --add safe.directory '*'
          for executable in /tmp/compiled/runsd /tmp/packaged/opt/runsd/runsd; do
            sudo env "PATH=$PATH" RUNSD_UNDER_TEST="$executable" bash .ci/run
          done
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          cd "$RUNNER_TEMP/release"
          sha256sum runsd-* > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes ./*
