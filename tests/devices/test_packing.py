"""A round that a device's limits split over several jobs."""

import pytest
from qiskit import QuantumCircuit

from tests.service import Service, line_device
from tests.support import assert_agrees, estimate


class Drifting(Service):
    """Every other job reads ten times worse."""

    def run(self, pubs, *, shots=None):
        self.readout = (0.1, 0.1) if len(self.submissions) % 2 else (0.01, 0.01)
        return super().run(pubs, shots=shots)


def test_each_job_of_a_split_round_has_its_part_of_the_calibration():
    circuit, service = QuantumCircuit(2), Drifting(line_device(errors=True))
    circuit.x(0)
    execution = {"max_shots_per_circuit": 250, "max_circuits_per_job": 100}
    options = {"default_shots": 40_000, "rounds": 1, "execution": execution}
    result = estimate(circuit, "ZZ", mode=service, **options)
    assert len(service.submissions) == 4
    assert max(sum(pub.size for pub in pubs) for pubs in service.submissions) <= 100
    assert result.metadata["shots"] == service.billed
    assert_agrees(result, -1, at_most=0.035)  # most of it is for start errors


@pytest.mark.parametrize("rows", [2, 3, 10])
def test_no_row_is_lost_or_repeated_under_any_limit(rows):
    circuit, service = QuantumCircuit(1), Service(line_device(errors=True))
    circuit.h(0)
    options = {"default_shots": 2000, "rounds": 2, "execution": {"max_circuits_per_job": rows}}
    result = estimate(circuit, ["X", "Z"], mode=service, resilience_level=2, **options)
    assert max(sum(pub.size for pub in pubs) for pubs in service.submissions) <= rows
    assert result.metadata["shots"] == service.billed <= 2000
    assert_agrees(result, [1, 0])
