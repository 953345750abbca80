"""Files of format version 7 must open whole in every release. They are never regenerated.

They have the default goal, and level 1 with start errors.
"""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOEstimator, Estimation, load_result
from tests.service import Service
from tests.storage.released import CIRCUIT, OBSERVABLE, finish, many_paulis, saved_device
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"


def test_a_result():
    pickled = pickle.loads((DATA / "results-v7.pickle").read_bytes())
    for (result,) in (pickled, load_result(DATA / "result-v7.aequo")):
        (report,) = result.reports
        again = report.record.estimate(OBSERVABLE)
        for found in (result.data, again):
            assert (found.evs, found.stds) == pytest.approx((7.77424035, 0.13459953))
        assert report.default_goal


def test_an_estimation_saved_between_ask_and_tell():
    estimation, service = Estimation.load(DATA / "estimation-v7.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(8.45662759)
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 158 + service.billed <= 5 * 4096
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.05)


def test_the_prior_of_a_large_observable_moves_to_the_present_blocks():
    """It has 2,200 terms, of which the first 2,048 were one block, and knows 40 of them."""
    loop = Estimation.load(DATA / "estimation-large-v7.aequo")._loop  # noqa: SLF001
    layout, (shots, product, *_) = loop.compiled.layout, loop.learner.prior.tallies.joint
    circuit, paulis = many_paulis(2200)[0], loop.compiled.terms.paulis()
    known = np.flatnonzero(shots)
    assert not layout.whole
    stated = many_paulis(2200)[1][np.r_[:20, 2180:2200]]
    class_sizes = np.unique(stated.x, axis=0, return_counts=True)[1]
    assert len(known) == class_sizes @ (class_sizes - 1) // 2
    for position, i, j in zip(known, *(side[known] for side in layout.pairs), strict=True):
        expected = exact(circuit, SparsePauliOp(paulis[i].dot(paulis[j])))
        assert product[position] / shots[position] == pytest.approx(expected, abs=1e-9)


def test_a_finished_checkpoint(tmp_path):
    shutil.copytree(DATA / "checkpoint-v7", tmp_path, dirs_exist_ok=True)
    service = Service(saved_device())
    estimator = AEQuOEstimator(service, options={"execution": {"checkpoint": tmp_path}})
    (result,) = estimator.run([(CIRCUIT, OBSERVABLE)]).result()
    assert (result.metadata["shots"], service.billed) == (5 * 4096, 0)
    assert_agrees(result, exact(CIRCUIT, OBSERVABLE), at_most=0.05)
