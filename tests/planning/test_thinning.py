"""Dropping cliques by their price, against solving the allocation again without each."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_aequo import AEQuOOptions
from qiskit_aequo.devices.simulation.builtin import Simulation
from qiskit_aequo.paulis.families import Connectivity
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.allocation import Allocation, descend
from qiskit_aequo.planning.goal import Goal
from qiskit_aequo.planning.loop import Loop
from qiskit_aequo.planning.method import method_of
from qiskit_aequo.planning.thinning import thinned
from tests.planning.test_weights import example
from tests.support import estimate, ground, seeds, true_cost


def even(system, coefficients):
    fractions, emphasis = np.ones(len(system.cliques)), np.ones(coefficients.shape[1])
    return Allocation.at(system, fractions, coefficients, emphasis)


def best(system, coefficients):
    allocation = even(system, coefficients)
    for _ in range(10):
        allocation = descend(allocation, steps=20)
    return allocation


@pytest.mark.parametrize("observables", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_clique_goes_if_its_price_is_above_its_true_loss(seed, observables):
    terms, _, system, members = example(seed, count=30)
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=(len(terms), observables))
    allocation = best(system, coefficients)
    useful = allocation.fractions > 0.01
    useful = system.members.complete_cover(useful, allocation.fractions)
    system, members = system.subset(useful), members[useful]
    allocation, checked = best(system, coefficients), 0
    for index, clique in enumerate(system.cliques):
        others = np.arange(len(members)) != index
        if not members[others & (allocation.fractions > 1e-3)].any(axis=0).all():
            continue
        loss = best(system.subset(others), coefficients).cost / allocation.cost - 1
        if loss > 2e-3:
            checked += 1
            for factor, stays in ((1 / 2, True), (2, False)):
                prices = np.where(others, 1e-9, factor * loss)
                assert (clique in thinned(allocation, prices, rng).system.cliques) == stays
    assert checked


@given(seeds, st.sampled_from([1, 10]))
def test_no_price_leaves_a_term_unmeasured(seed, observables):
    terms, _, system, _ = example(seed)
    rng = np.random.default_rng(seed)
    start = even(system, rng.normal(size=(len(terms), observables)))
    members = thinned(start, np.full(len(system.cliques), 1e12), rng).system.members.matrix()
    assert members.any(axis=0).all()
    assert members[:, members.sum(axis=0) == 1].any(axis=1).all()  # and none is left to drop


def test_the_default_is_near_the_best_plan_with_few_circuits():
    circuit, hamiltonian, _ = ground("h2_631g")
    runs = [estimate(circuit, hamiltonian, default_shots=100_000, seed=seed) for seed in range(4)]
    assert np.mean([result.reports[0].circuits for result in runs]) < 35
    # The best plan that a long search has found with exact covariances costs 0.186.
    assert true_cost(circuit, hamiltonian, 100_000, runs=2) < 1.06 * 0.186


def test_a_fee_for_each_circuit_buys_fewer_and_lowers_the_bill():
    circuit, hamiltonian, energy = ground("h2_631g")
    terms, options = Terms.from_observables([hamiltonian]), AEQuOOptions(rounds=3)
    state, stages = Simulation(circuit, terms.qubits.tolist()).state({}), method_of(options)

    def run(fee):
        goal, rng = replace(Goal.of(options, 0.005), circuit_price=fee), np.random.default_rng(0)
        loop = Loop(stages.compile(terms, Connectivity("general")), stages, goal, rng)
        while not loop.done:
            loop.tell([p.taken(state.sample(p.basis, p.shots, rng)) for p in loop.ask().plans])
        shots, values, stds = loop.history[-1]
        assert abs(values[0] - energy) < 4 * stds[0] < 4 * 0.0055
        return np.array([shots, len(loop.ledger.cliques)])

    fee = 3000
    assert run(fee) @ [1, fee] < 0.9 * run(0) @ [1, fee]
