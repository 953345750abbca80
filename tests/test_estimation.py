"""Ask and tell, and the saved file."""

import json
import os
import zipfile

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOOptions, Estimation
from tests.service import Service
from tests.support import assert_agrees, bell, exact, exact_covariances, generic_circuit, ground

CIRCUIT, HAMILTONIAN = generic_circuit(4), ground("h2_sto3g")[1]
OBSERVABLES = [[HAMILTONIAN], [SparsePauliOp("IIXX")]]
EXACT = [[exact(CIRCUIT, each)] for (each,) in OBSERVABLES]
SETTINGS = {
    "default": {"precision": 0.02},
    "paper": {
        "options": AEQuOOptions.paper(
            default_shots=3000,
            statistics={"final": exact_covariances(CIRCUIT, HAMILTONIAN + SparsePauliOp("IIXX"))},
        )
    },
    "hardware": {
        "options": {"commutation": "hardware", "prior": QuantumCircuit(4)},
        "coupling_map": [(0, 1), (3, 2)],
    },
    "mitigated": {
        "options": {
            "default_shots": 6000,
            "commutation": "general",
            "rounds": 2,
            "resilience": {"measure_mitigation": True},
        }
    },
}


def answer(requests, service):
    jobs = [service.run([(request.circuit, None, request.shots)]) for request in requests]
    return [
        job.result()[0].data[request.register] for job, request in zip(jobs, requests, strict=True)
    ]


@pytest.mark.parametrize("name", SETTINGS)
def test_saving_at_every_step_changes_nothing(name, tmp_path):
    def complete(step):
        estimation = Estimation(CIRCUIT, OBSERVABLES, seed=0, **SETTINGS[name])
        service = Service(readout=(0.01, 0.1) if name == "mitigated" else (0, 0))
        while not (estimation := step(estimation)).done:
            assert estimation.result().metadata["partial"]
            outcomes = answer(estimation.ask(), service)
            estimation = step(estimation)
            estimation.tell(outcomes)
        assert estimation.ask() == []
        assert estimation.result().metadata["shots"] == service.billed
        return estimation.result()

    def through_a_file(estimation):
        estimation.save(tmp_path / "state")
        return Estimation.load(tmp_path / "state")

    direct, saved = complete(lambda estimation: estimation), complete(through_a_file)
    assert_agrees(direct, EXACT, at_most=0.035)
    assert np.array_equal(direct.data.evs, saved.data.evs)
    assert np.array_equal(direct.data.stds, saved.data.stds)
    assert os.listdir(tmp_path) == ["state"]


def test_counts_are_read_in_qiskits_order_and_bad_ones_change_nothing():
    estimation = Estimation(
        QuantumCircuit(3), ["IIZ", "ZII"], options={"default_shots": 10, "rounds": 1}
    )
    with pytest.raises(ValueError, match="call ask"):
        estimation.tell([])
    (request,) = estimation.ask()
    assert estimation.ask()[0].circuit == request.circuit
    for outcomes, message in (
        ([], "has 1 requests"),
        ([{"011": 3}], "2 bits"),
        ([{4: 3}], "2 bits"),
        ([{"01": 0.5}], "whole numbers"),
        ([{"01": 0}], "no shots"),
        ([["01"]], "BitArray or counts"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            estimation.tell(outcomes)
    estimation.tell([{"01": 6, 1: 2, "11 000": 2, "00": 2}])
    assert estimation.result().data.evs == pytest.approx([-8 / 12, 8 / 12])


def test_bad_files_get_a_clear_error(tmp_path):
    path = tmp_path / "state"
    Estimation(bell(), "ZI").save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("state.json"))

    def zipped(name, content):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(name, json.dumps(content))
            archive.writestr("arrays.bin", b"")
        return path.read_bytes()

    for content, message in (
        *((whole[:size], "truncated") for size in (0, 3, 100, len(whole) - 1)),
        (whole[:200] + bytes([whole[200] ^ 1]) + whole[201:], "damaged"),
        (b"shots,value\n", "not a qiskit-aequo file"),
        (zipped("other.json", header), "not a qiskit-aequo file"),
        (zipped("state.json", [1]), "not a qiskit-aequo file"),
        (zipped("state.json", {**header, "version": 99}), "newer"),
        (zipped("state.json", {**header, "kind": "checkpoint"}), "kind 'checkpoint'"),
        (zipped("state.json", header), "damaged"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            Estimation.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, estimation = tmp_path / "state", Estimation(bell(), "ZI")
    estimation.save(path)
    before = path.read_bytes()
    estimation.ask()

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        estimation.save(path)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["state"])


def test_a_checkpoint_that_will_not_be_written_draws_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="writes no checkpoint") as caught:
        Estimation(QuantumCircuit(1), "Z", options={"execution": {"checkpoint": tmp_path}})
    assert caught[0].filename == __file__
