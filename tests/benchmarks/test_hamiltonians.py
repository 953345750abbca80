import pytest

from benchmarks.problems.hamiltonians import load

TEXT = '\r\n[\r\n\t["XY", 0.5],\r\n\t["ZI", -2],\r\n\t["XY", 1E-12]\r\n]\r\n'


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_reads_every_unicode_encoding(tmp_path, mark, encoding):
    path = tmp_path / "h.json"
    path.write_bytes((mark + TEXT).encode(encoding))
    assert load(str(path)).to_list() == [("XY", 0.5), ("ZI", -2), ("XY", 1e-12)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "invalid JSON .* the file is empty"),
        (b'// H2\n[["X", 1]]', "invalid JSON at line 1, .* near '// H2.* no comments"),
        (b'[["X", 1],\n["Z" 2]]', "invalid JSON at line 2, column 6"),
        (b'[["\xe9", 1]]', "byte 3 .* Save the file as UTF-8"),
        (b"[]", r"expected a list .* found \[\]"),
        (b'{"X": 1}', "expected a list"),
        (b'["X", 1]', "entry 1, .* pair"),
        (b'[["X", 1], ["Z", 0,5]]', "entry 2, .* pair"),
        (b'[["X", 1], [1, "Z"]]', "entry 2, .* letters"),
        (b'[["X", 1], ["iZ", 1]]', "entry 2, .*iZ.* letters"),
        (b'[["", 1]]', "entry 1, .* letters"),
        (b'[["X", 1], ["ZZ", 1]]', "entry 2, .* 2 qubits, but that of entry 1 has 1"),
        (b'[["X", "0.5"]]', "entry 1, .* without quotes"),
        (b'[["X", true]]', "entry 1, .* real number"),
        (b'[["X", null]]', "entry 1, .* real number"),
        (b'[["X", NaN]]', "entry 1, .* finite"),
        (b'[["X", 1e999]]', "entry 1, .* finite"),
    ],
)
def test_error_names_the_file_and_the_place(tmp_path, content, message):
    path = tmp_path / "broken.json"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=rf"broken\.json: {message}"):
        load(path)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.json"):
        load(tmp_path / "absent.json")
