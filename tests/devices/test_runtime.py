"""Runtime's local mode. It cannot be seeded without correlating circuits, so bounds are wide."""

from functools import wraps

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import NFT
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_aequo import AEQuOEstimator, InterruptedRunError
from tests.support import bell, exact

OBSERVABLE = SparsePauliOp(["ZZ", "XX"])


@pytest.fixture
def jobs(monkeypatch):
    """Records the sampler and the PUBs of each job."""
    seen, run = [], SamplerV2.run
    recording = wraps(run)(lambda self, pubs: seen.append((self, pubs)) or run(self, pubs))
    monkeypatch.setattr(SamplerV2, "run", recording)
    return seen


def test_vqe_in_a_session(jobs):
    backend, hamiltonian = FakeManilaV2(), SparsePauliOp(["ZI", "IZ", "XX"], [0.4, -0.4, 0.2])
    ansatz = real_amplitudes(2, reps=1)
    with Session(backend) as session:
        estimator = AEQuOEstimator(options={"default_shots": 4000, "rounds": 2}, seed=0)
        isa = transpile(ansatz, backend, seed_transpiler=0)
        solver = VQE(
            estimator, isa, NFT(maxiter=8, reset_interval=0), initial_point=[0.3, 0.3, 0.3, 2.5]
        )
        result = solver.compute_minimum_eigenvalue(hamiltonian)
    reached = exact(ansatz.assign_parameters(result.optimal_point), hamiltonian)
    assert reached == pytest.approx(-np.hypot(0.8, 0.2), abs=0.1)
    assert jobs
    assert all(sampler.mode is session for sampler, _ in jobs)


@pytest.mark.parametrize(("kind", "rounds"), [(Session, 3), (Batch, 2), (SamplerV2, 2)])
def test_modes_have_one_job_a_round_and_fewer_rounds_in_a_queue(jobs, kind, rounds):
    estimator = AEQuOEstimator(kind(FakeManilaV2()), options={"default_shots": 8000}, seed=0)
    result = estimator.run([(bell(), OBSERVABLE)]).result()[0]
    assert len(jobs) == result.reports[0].rounds == rounds
    assert result.reports[0].calibration_shots > 0
    assert result.data.evs == pytest.approx(2, abs=0.06 + 6 * result.data.stds)


@pytest.mark.parametrize("sizes", [{}, {"num_randomizations": 3, "shots_per_randomization": 10}])
def test_sampler_options_pass_through_and_twirling_keeps_the_budget(jobs, sizes):
    sampler_options = {
        "twirling": {"enable_gates": True, **sizes},
        "dynamical_decoupling": {"enable": True},
        "environment": {"job_tags": ["mine"]},
    }
    options = {"default_shots": 1500, "execution": {"sampler_options": sampler_options}}
    result = AEQuOEstimator(FakeManilaV2(), options=options).run([(bell(), OBSERVABLE)]).result()[0]
    assert all(sampler.options.environment.job_tags == ["mine"] for sampler, _ in jobs)
    assert all(sampler.options.dynamical_decoupling.enable for sampler, _ in jobs)
    assert 1300 < result.metadata["shots"] <= 1500
    assert result.data.evs == pytest.approx(2, abs=0.06 + 6 * result.data.stds)


def test_a_run_moves_from_a_closed_session_to_a_new_one(monkeypatch):
    backend, run = FakeManilaV2(), SamplerV2.run
    closed = []

    def run_if_open(self, pubs):
        if self.mode in closed:  # local mode does not check this
            raise RuntimeError("The session is closed.")
        return run(self, pubs)

    monkeypatch.setattr(SamplerV2, "run", run_if_open)
    first = Session(backend)
    options = {"default_shots": 2000, "rounds": 2, "execution": {"retries": 0}}
    estimator = AEQuOEstimator(
        first, options={**options, "callback": lambda _: closed.append(first)}
    )
    with pytest.raises(InterruptedRunError, match="session is closed") as caught:
        estimator.run([(bell(), OBSERVABLE)]).result()
    with Session(backend):
        report = AEQuOEstimator().resume(caught.value).result()[0].reports[0]
    assert report.history[0].shots == caught.value.shots
    assert (report.rounds, report.partial) == (2, False)


def test_bad_sampler_options_are_refused_at_once():
    with pytest.raises(ValueError, match="twirlin"):
        AEQuOEstimator(FakeManilaV2(), options={"execution": {"sampler_options": {"twirlin": {}}}})
    with pytest.raises(ValueError, match="for Runtime"):
        AEQuOEstimator(options={"execution": {"sampler_options": {}}})
