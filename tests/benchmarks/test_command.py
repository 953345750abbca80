import pytest

from benchmarks import explanations
from benchmarks.__main__ import main


def test_the_quick_setting_writes_a_page_and_a_plot(tmp_path):
    main(["molecules", "--quick", "--workers", "1", "--out", str(tmp_path)])
    lines = (tmp_path / "molecules.md").read_text(encoding="utf-8").splitlines()
    rows = [line.split("|") for line in lines if line.startswith("| ")][1:]
    costs = {row[1].strip(): float(row[3].split()[0]) for row in rows}
    assert min(costs, key=costs.get) == "default"
    assert (tmp_path / "shots.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_without_hamiltonians_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--hamiltonians", str(tmp_path)])
    assert "h2_sto3g_jw.json" in capsys.readouterr().err


def test_the_figures_of_the_reference_are_drawn(tmp_path):
    explanations.main(["--out", str(tmp_path)])
    kept = {path.name for path in explanations.FOLDER.glob("*.png")}
    assert {path.name for path in tmp_path.iterdir()} == kept
