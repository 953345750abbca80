name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    env:
      # Offers the CPU build of the torch version in constraints.txt.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Check that the tag is the version
        run: |
          version=${GITHUB_REF_NAME#v}
          set -x
          grep -Fx "__version__ = \"$version\"" qiskit_aequo/__init__.py
          grep -Fx "version: $version" CITATION.cff
          grep -Fx "## $version" CHANGELOG.md
      - run: .ci/run
      - name: Build the package
        run: |
          .venv/bin/pip install build twine
          .venv/bin/python -m build
          .venv/bin/twine check --strict dist/*
      - name: Build the site, with the tutorials' outputs
        run: |
          source .venv/bin/activate
          sphinx-build --fail-on-warning -D nb_execution_mode=force -c docs -d build/doctrees . build/pages
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist
      - uses: actions/upload-pages-artifact@v3
        with:
          path: build/pages

  package:
    needs: build
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1

  site:
    needs: package
    runs-on: ubuntu-latest
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    permissions:
      id-token: write
      pages: write
    steps:
      - id: deploy
        uses: actions/deploy-pages@v4
