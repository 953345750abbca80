"""Files of format version 8 must open whole in every release. They are never regenerated.

They have sparse shares, and a prior that states its blocks.
"""

from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_aequo import Estimation, load_result
from tests.service import Service
from tests.storage.released import CIRCUIT, OBSERVABLE, finish, many_paulis
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"


def test_a_result_of_many_observables():
    (result,), (circuit, paulis) = load_result(DATA / "result-v8.aequo"), many_paulis(1010)
    state = Statevector(circuit)
    assert_agrees(result, [state.expectation_value(each).real for each in paulis])
    again = result.reports[0].record.estimate(list(paulis[::100]))
    assert np.array([again.evs, again.stds]) == pytest.approx(
        np.array([result.data.evs[::100], result.data.stds[::100]])
    )


def test_an_estimation_with_a_prior():
    estimation, service = Estimation.load(DATA / "estimation-v8.aequo"), Service()
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == service.billed == 3000
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.08)
