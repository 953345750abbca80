"""Results in files, and what their metadata says."""

import gc
import pickle
import re
import tracemalloc
import zipfile
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from qiskit_aequo import AEQuOEstimator, load_result, save_result
from tests.service import Service, line_device
from tests.storage.released import CIRCUIT, OBSERVABLE, SWEEP
from tests.support import bell, depolarizing, estimate

DATA = Path(__file__).parent / "data"


def assert_same(first, second):
    """Check all that a PUB result offers."""
    np.testing.assert_equal(dict(first.data), dict(second.data))
    np.testing.assert_equal(first.metadata, second.metadata)
    assert np.allclose(first.covariance(), second.covariance(), rtol=1e-9, atol=0)
    for one, other in zip(first.reports, second.reports, strict=True):
        assert (str(one), one.paulis, len(one.history)) == (
            str(other),
            other.paulis,
            len(other.history),
        )
        assert np.allclose([one.term_evs, one.term_stds], [other.term_evs, other.term_stds])
        assert repr(one.record) == repr(other.record)


@pytest.mark.parametrize("level", range(3))
def test_a_result_comes_back_whole(tmp_path, level):
    mode, path = depolarizing(0.01), tmp_path / "saved"
    options = {"resilience_level": level, "default_shots": 3000, "commutation": "general"}
    pubs = [(*SWEEP[:3], [0.2, 0.1]), (CIRCUIT, OBSERVABLE), (CIRCUIT, "ZZI"), (CIRCUIT, "III")]
    result = AEQuOEstimator(mode, options=options, seed=0).run(pubs).result()
    save_result(result, path)
    assert zipfile.ZipFile(path).namelist() == ["state.json", "arrays.bin"]
    for loaded in (load_result(path), pickle.loads(pickle.dumps(result))):
        assert loaded.metadata == result.metadata
        for one, other in zip(result, loaded, strict=True):
            assert_same(one, other)
        assert loaded[2].reports[0].record.bitstrings() == result[2].reports[0].record.bitstrings()
    save_result(result[1], path)
    assert_same(load_result(path), result[1])


def test_the_metadata_says_how_a_result_was_made():
    service, options = (
        Service(line_device(errors=True)),
        {"rounds": 2, "cliques": {"max_circuits": 9}},
    )
    found = AEQuOEstimator(service, options=options).run([(bell(), "XX")]).result().metadata
    assert (found["backend"], found["resilience_level"]) == (service.backend.name, 1)
    assert (found["options"], found["job_ids"]) == (options, list(service.jobs))
    assert found["versions"]["qiskit"] == version("qiskit")
    started, finished = map(datetime.fromisoformat, found["timestamps"].values())
    assert started <= finished <= datetime.now(started.tzinfo)


def test_a_users_metadata_stays_data(tmp_path):
    circuit = bell()
    circuit.metadata = {"$array": [1, (2, None)], 3: np.arange(2), "own": Path("</script>")}
    save_result(estimate(circuit, "XX"), tmp_path / "saved")
    found = load_result(tmp_path / "saved").metadata["circuit_metadata"]
    assert "</script>" in found.pop("own")
    np.testing.assert_equal(found, {"$array": [1, (2, None)], 3: np.arange(2)})


def test_what_is_no_whole_result_is_refused(tmp_path):
    save_result(estimate(bell(), "XX"), path := tmp_path / "saved")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=re.escape(f"{path} is truncated")):
        load_result(path)
    with pytest.raises(ValueError, match="of the kind 'estimation', not 'result'"):
        load_result(DATA / "estimation-v2.aequo")
    with pytest.raises(TypeError, match="not AEQuOJob"):
        save_result(AEQuOEstimator().run([(bell(), "XX")]), path)


@pytest.mark.parametrize("name", ["result-v1", "result-v2"])
def test_a_result_of_an_earlier_release_says_what_it_lacks_and_can_be_saved(tmp_path, name):
    old = pickle.loads((DATA / f"{name}.pickle").read_bytes())
    old = old if hasattr(old, "reports") else old[0]
    save_result(old, tmp_path / "saved")
    for result in (old, load_result(tmp_path / "saved")):
        report = result.reports[0]
        assert (str(report), report.circuits) == (str(old.reports[0]), old.reports[0].circuits)
        for use in (
            result.covariance,
            lambda: report.record,  # noqa: B023
            lambda: report.term_evs,  # noqa: B023
            lambda: AEQuOEstimator().refine(result, shots=100),  # noqa: B023
        ):
            with pytest.raises(ValueError, match="which kept no shot record: it lacks"):
                use()


@pytest.mark.parametrize("level", range(2))
def test_dropped_results_leave_nothing_behind(level):
    service = Service(readout=(0.01, 0.02))
    options = {"resilience_level": level, "default_shots": 300, "rounds": 1}
    estimator = AEQuOEstimator(service, options=options, seed=0)

    def held_after(calls, kept=None):
        for _ in range(calls):
            ([] if kept is None else kept).append(estimator.run([(bell(), "ZZ")]).result())
        service.jobs.clear()
        service.submissions.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(3)
    tracemalloc.start()
    try:
        dropped, kept = np.diff([held_after(10), held_after(20), held_after(20, [])])
    finally:
        tracemalloc.stop()
    assert dropped < kept / 10
