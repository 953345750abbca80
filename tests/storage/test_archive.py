"""Flipped bits, cut-off changes and files that inflate without bound."""

import re
import struct
import zipfile

import pytest

from qiskit_aequo import load_result
from qiskit_aequo.storage import archive


@pytest.fixture
def changed(tmp_path):
    """A small file with two changes, and its size without the last."""
    archive.write(path := tmp_path / "file", "small", {"first": None, "second": None})
    archive.append(path, [(["first"], "job-0")])
    size = path.stat().st_size
    archive.append(path, [(["second"], "job-1")])
    return path, size


def test_no_flipped_bit_loses_a_change_in_silence(changed):
    path, _ = changed
    whole, outcomes = path.read_bytes(), []
    for place in range(0, 8 * len(whole), 7):  # each byte, and each of its bits in turn
        flipped = bytearray(whole)
        flipped[place // 8] ^= 1 << place % 8
        path.write_bytes(flipped)
        try:
            outcomes.append(archive.read(path, "small") == {"first": "job-0", "second": "job-1"})
        except ValueError as error:
            outcomes.append(str(path) in str(error))
    assert all(outcomes)


def test_the_last_change_may_be_cut_off_anywhere(changed):
    path, size = changed
    whole = path.read_bytes()
    for length in range(size, len(whole)):
        path.write_bytes(whole[:length])
        assert archive.read(path, "small") == {"first": "job-0", "second": None}


def test_a_file_that_would_inflate_too_far_is_refused_unread(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "file", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("state.json", "{}")
        file.writestr("arrays.bin", bytes(1000))
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 4 * 10**9)  # its size
    path.write_bytes(content)
    with pytest.raises(ValueError, match=re.escape(f"{path} would inflate to 4,000,000,002")):
        load_result(path)
