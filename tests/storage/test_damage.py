"""A damaged file is refused by its name, before any shot."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator, AEQuOOptions, Estimation, estimation
from qiskit_aequo.options.pubs import read_pubs
from qiskit_aequo.storage import archive, results, saved_call
from qiskit_aequo.storage.fields import load
from qiskit_aequo.storage.run_state import HEADER, RunState, with_progress
from qiskit_aequo.storage.saved_call import SavedCall
from tests.service import Service, line_device
from tests.storage.damage import contents, delete, edited, places, retype, rewrite
from tests.storage.released import CIRCUIT, LEVEL_2, OBSERVABLE

DATA = Path(__file__).parent / "data"
SOURCES = {
    "estimation": DATA / "estimation-mitigated-v2.aequo",
    "checkpoint": next((DATA / "checkpoint-v2").iterdir()),
}
LOOP, PART = ("loops", 0), ("flight", "tickets", 0, "parts", 0)


def assert_refused(kind, folder, header, data):
    rewrite(path := folder / SOURCES[kind].name, header, data)
    service = Service(line_device(errors=True))

    def use():
        if kind == "estimation":
            return Estimation.load(path)
        options = {**LEVEL_2, "execution": {"checkpoint": folder}}
        return AEQuOEstimator(service, options=options).run([(CIRCUIT, OBSERVABLE)])

    with pytest.raises(ValueError, match=re.escape(f"{path} is damaged")):
        use()
    assert not service.submissions


def reader(kind, path):
    """Return what loads a state of this file, as far as its shapes go."""
    if kind != "checkpoint":
        return partial(load, {"estimation": estimation._SAVED, "result": results._RESULT}[kind])  # noqa: SLF001
    saved = archive.read(path, kind)
    pubs = SavedCall(path).pubs if saved["call"] else read_pubs([(CIRCUIT, OBSERVABLE)], None)

    def read(state):
        load(HEADER, state)
        load(saved_call._CALL | None, state["call"])  # noqa: SLF001
        with_progress(RunState(pubs, AEQuOOptions()), state)

    return read


@pytest.mark.parametrize(
    ("kind", "path"),
    [
        *SOURCES.items(),
        *(("result", DATA / f"result-v{version}.aequo") for version in (3, 4, 5)),
        ("checkpoint", DATA / "detached-v6" / "run.aequo"),
    ],
)
def test_the_shapes_leave_no_value_unchecked(kind, path):
    state, read, unchecked = archive.read(path, kind), reader(kind, path), set()
    read(state)
    for place in places(state):
        parent = state
        for key in place[:-1]:
            parent = parent[key]
        kept, parent[place[-1]] = parent[place[-1]], object()
        with suppress(ValueError, TypeError):
            read(state)
            unchecked.add(place)
        parent[place[-1]] = kept
    # Metadata are free. Options, a DataBin and a PUB's precision check themselves.
    free = {"metadata", "options", "data"}
    assert [
        own for own in unchecked if not free & {*own} and own[-3::2] != ("pubs", "precision")
    ] == []


@pytest.mark.parametrize(
    ("kind", "place", "edit"),
    [
        ("estimation", ("loop", "goal", "top_ups"), delete),
        ("estimation", ("loop", "done"), retype),
        ("estimation", ("loop", "pending", "orders", 0), delete),
        ("estimation", ("options", "default_shots"), retype),
        ("estimation", ("rows", 0), delete),
        ("checkpoint", ("circuits",), delete),
        ("checkpoint", ("circuits", 0), delete),
        ("checkpoint", ("circuits", 0, "places", 0), delete),
        ("checkpoint", ("fingerprint",), retype),
        ("checkpoint", (*LOOP, "round_epochs", 0), delete),
        ("checkpoint", (*LOOP, "pending", "orders", 0, "basis", 1, 0), delete),
        ("checkpoint", PART, delete),
        ("checkpoint", (*PART, "shots"), retype),
    ],
)
def test_an_edited_state(tmp_path, kind, place, edit):
    header, data = contents(SOURCES[kind])
    assert_refused(kind, tmp_path, edited(header, ("state", *place), edit), data)


@pytest.mark.parametrize("kind", SOURCES)
def test_a_damaged_circuit(tmp_path, kind):
    header, data = contents(SOURCES[kind])
    state = header["state"]
    reference = (state if kind == "estimation" else state["circuits"][0])["circuit"]["$array"]
    start = reference[2]
    for at in (start, start + 25):  # in the format's name, and in the number of qubits
        assert_refused(kind, tmp_path, header, data[:at] + b"?" + data[at + 1 :])
    reference[1][0] //= 2
    assert_refused(kind, tmp_path, header, data)
