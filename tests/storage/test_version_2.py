"""Files of format version 2 must open whole in every release. They are never regenerated."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from qiskit_aequo import AEQuOEstimator, Estimation, InterruptedRunError
from tests.service import Service, line_device
from tests.storage.released import (
    CIRCUIT,
    LEVEL_1,
    LEVEL_2,
    OBSERVABLE,
    PLAIN,
    SIMULATORS,
    SWEEP,
    finish,
)
from tests.support import QISKIT, assert_agrees, estimate, exact

DATA = Path(__file__).parent / "data"
SWEEP_EVS = [[7.70568709, 0.95076120], [5.77107303, 0.31292663]]

pytestmark = pytest.mark.filterwarnings("ignore:The checkpoint .* does not record")


def unpickled(name):
    return pickle.loads((DATA / f"{name}-v2.pickle").read_bytes())


def replayed(name, folder, mode, options, pubs, calls=1):
    """Return the results of calls that must find their files, and send no job."""
    shutil.copytree(DATA / f"checkpoint-{name}-v2", folder, dirs_exist_ok=True)
    files = set(folder.iterdir())
    estimator = AEQuOEstimator(mode, options={**options, "execution": {"checkpoint": folder}})
    jobs = [estimator.run(pubs) for _ in range(calls)]
    results = [job.result() for job in jobs]
    assert not any(job.job_ids() for job in jobs)
    assert set(folder.iterdir()) == files
    return results


def test_an_extrapolation_saved_between_ask_and_tell():
    """It has a prior and entangled cliques, and was saved in its third round of three."""
    estimation, service = Estimation.load(DATA / "estimation-v2.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(7.7947, abs=0.005)
    assert sum(request.shots for request in estimation.ask()) == 6096
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 1902 + service.billed
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.05)


def test_a_checkpoint_at_level_2_with_a_round_in_flight(tmp_path):
    """Its third job had failed for good, after the first two had brought 1,890 shots."""
    shutil.copytree(DATA / "checkpoint-v2", tmp_path / "saved")
    service, execution = Service(line_device(errors=True)), {"checkpoint": tmp_path / "saved"}
    estimator = AEQuOEstimator(service, options={**LEVEL_2, "execution": execution})
    result = estimator.run([(CIRCUIT, OBSERVABLE)]).result()[0]
    assert len(service.submissions) == 1
    assert result.metadata["shots"] == 1890 + service.billed
    assert_agrees(result, exact(CIRCUIT, OBSERVABLE), at_most=0.05)


def test_a_pickled_result_with_an_extrapolation():
    result = pickle.loads((DATA / "result-v2.pickle").read_bytes())
    report = result.reports[0]
    assert result.data.evs == pytest.approx(7.78454775)
    assert (report.extrapolation.factors, report.jobs) == ((1, 3, 17), 3)
    assert "7.785 ± 0.030" in str(report)


@pytest.mark.parametrize(("name", "evs"), [("paper", 8.08277173), ("mitigated", 7.43137255)])
def test_an_estimation_saved_in_its_second_round(name, evs):
    estimation, service = Estimation.load(DATA / f"estimation-{name}-v2.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(evs)
    assert sum(request.shots for request in estimation.ask()) == 1800
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 200 + service.billed == 2000
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.1)


@pytest.mark.filterwarnings("ignore:The precision")
def test_two_finished_calls_with_a_sweep_and_shared_calibrations(tmp_path):
    service, pubs = Service(line_device(errors=True)), [SWEEP, (CIRCUIT, OBSERVABLE)]
    first, second = replayed("finished", tmp_path, service, LEVEL_1, pubs, calls=2)
    assert np.allclose(first[0].data.evs, SWEEP_EVS)
    assert np.allclose(second[0].data.evs, [[7.75280392, 0.95789411], [5.83466126, 0.34771984]])
    assert np.allclose([first[1].data.evs, second[1].data.evs], [7.81865366, 7.77710512])
    assert [each.metadata["shots"] for each in (*first, *second)] == [8768, 1992, 15196, 1992]
    assert [report.calibration_shots for report in second[0].reports] == [1730, 962]
    assert not service.submissions


def test_a_finished_call_at_level_2(tmp_path):
    service = Service(line_device(errors=True))
    ((result,),) = replayed("extrapolated", tmp_path, service, LEVEL_2, [(CIRCUIT, OBSERVABLE)])
    assert result.data.evs == pytest.approx(7.72752998)
    assert (result.metadata["shots"], result.reports[0].jobs, service.billed) == (7938, 3, 0)


@pytest.mark.parametrize(
    ("name", "evs", "shots"),
    [("fake", 7.97534122, 596), ("aer", 7.30148090, 596), ("builtin", 7.56966454, 600)],
)
def test_a_finished_call_on_a_simulator(tmp_path, name, evs, shots):
    ((result,),) = replayed(name, tmp_path, SIMULATORS[name](), PLAIN, [(CIRCUIT, OBSERVABLE)])
    assert (result.data.evs, result.metadata["shots"]) == (pytest.approx(evs), shots)


def test_pickled_results_with_a_sweep():
    sweep, single = unpickled("results")
    assert np.allclose(sweep.data.evs, SWEEP_EVS)
    assert (sweep.metadata["shots"], single.data.stds) == (8768, pytest.approx(0.08037117))
    assert [report.calibration_shots for report in sweep.reports] == [1760, 800]
    assert "7.819 ± 0.080" in str(single.reports[0])
    again = estimate(CIRCUIT, OBSERVABLE, prior=single, default_shots=3000)
    assert_agrees(again, exact(CIRCUIT, OBSERVABLE), at_most=0.05)


def test_a_pickled_estimator_and_options_open_but_are_refused_in_use():
    estimator, options = unpickled("estimator"), unpickled("options")
    with pytest.raises(ValueError, match="Create them again"):
        estimator.run([(CIRCUIT, OBSERVABLE)])
    with pytest.raises(ValueError, match="Create them again"):
        AEQuOEstimator(options=options)


def test_a_pickled_error():
    error = unpickled("error")
    assert (type(error), error.shots, error.job) == (InterruptedRunError, 60, None)
    assert "after 60 shots" in str(error)


@pytest.mark.skipif(QISKIT < (2, 6), reason="a pickled circuit needs the Qiskit that made it")
def test_the_small_pickles():
    preview, progress, request = map(unpickled, ("preview", "progress", "request"))
    assert (preview.shots, preview.jobs, preview.circuits) == ((1501, 2000), 2, 9)
    assert preview.qpu_seconds == pytest.approx((4.52535, 4.7))
    assert (progress.pub, progress.round, progress.shots) == (1, 2, 1992)
    assert progress.evs == pytest.approx(7.81865366)
    assert (request.shots, request.register, request.circuit.num_clbits) == (31, "aequo", 3)
    covariances = unpickled("covariances")
    assert covariances.paulis.to_labels() == ["ZI", "IZ"]
    assert covariances.matrix.tolist() == [[1, 0.5], [0.5, 1]]
