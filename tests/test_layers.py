"""The layout that CONTRIBUTING.md describes."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "qiskit_aequo"


def documented_layers():
    """Return the row of each module or subpackage in CONTRIBUTING.md's table of layers."""
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.M)
    return {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)", cell)}


def imported_layers(path):
    package = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            parts = [*package[: len(package) - node.level + 1], *(node.module or "").split(".")]
            yield parts[0] or node.names[0].name


def test_imports_point_down_the_layers():
    layers = documented_layers()
    upward = [
        (path.relative_to(PACKAGE), target)
        for path in PACKAGE.rglob("*.py")
        for target in imported_layers(path)
        if layers[target] < layers[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert upward == []


def test_the_root_stays_small():
    assert len([path for path in PACKAGE.iterdir() if path.is_file()]) <= 10
