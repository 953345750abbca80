"""The README, the docs and the tutorials run as they are printed."""

import re
from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("tutorials/*.ipynb"))


def cells_of(notebook, kind):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


def text_of(page):
    if page.suffix == ".ipynb":
        return "\n".join(cell.source for cell in cells_of(nbformat.read(page, 4), "markdown"))
    return page.read_text(encoding="utf-8")


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.S | re.M)


def skip_without_pyscf(code):
    if "pyscf" in code and not find_spec("pyscf"):
        pytest.skip("PySCF is not installed; it has no wheels for Windows.")


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_python_blocks_run_and_print(page, tmp_path, monkeypatch, capsys):
    code = "\n".join(python_blocks(page))
    skip_without_pyscf(code)
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "__main__"})
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in (*PAGES, *TUTORIALS)
        for target in re.findall(r"\]\((?!http)([^)#]+)", text_of(page))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_source_files_that_the_docs_name_exist():
    folders = ("qiskit_aequo", "benchmarks", "tests")
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    named = {name for page in PAGES for name in re.findall(r"`([\w/]+\.py)`", text_of(page))}
    assert named
    assert [name for name in named if not any(file.endswith("/" + name) for file in files)] == []


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorials_run(path, monkeypatch):
    notebook = nbformat.read(path, 4)
    code = cells_of(notebook, "code")
    assert not any(cell.outputs for cell in code), "Tutorials are stored without outputs."
    skip_without_pyscf("".join(cell.source for cell in code))
    monkeypatch.delenv("MPLBACKEND")
    assert cells_of(NotebookClient(notebook, timeout=300).execute(), "code")[-1].outputs
