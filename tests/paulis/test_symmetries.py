"""Finding and reading symmetries, against matrices."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp, Statevector, random_clifford

from qiskit_aequo import AEQuOOptions, find_symmetries
from qiskit_aequo.paulis.symmetries import independent
from qiskit_aequo.problems import ground_state, hartree_fock, molecule
from tests.support import random_observable, seeds


def group_of(labels, width):
    group = [Pauli("I" * width)]
    for label in labels:
        group += [each.dot(Pauli(label)) for each in group]
    return [each.to_label() for each in group]


@given(seeds, st.integers(0, 3))
def test_it_finds_every_string_that_the_terms_and_the_state_share(seed, count):
    observable, circuit = random_observable(3, count, seed), random_clifford(3, seed).to_circuit()
    state = Statevector(circuit)
    expected = [
        sign + label
        for label in map("".join, itertools.product("IXYZ", repeat=3))
        for sign in ("", "-")
        if observable.paulis.commutes(Pauli(label)).all()
        and state.expectation_value(Pauli(sign + label)).real > 0.5
    ]
    assert sorted(group_of(find_symmetries(observable, circuit), 3)) == sorted(expected)


@pytest.mark.parametrize(
    ("name", "bits", "count"), [("h2_sto3g", "0101", 3), ("h2_631g", "00010001", 3)]
)
def test_a_ground_state_has_the_symmetries_of_hartree_fock(name, bits, count):
    found = find_symmetries(molecule(name), bits)
    state = ground_state(molecule(name))[1]
    assert [state.expectation_value(Pauli(each)) for each in found] == pytest.approx([1] * count)
    for reference in (hartree_fock(name), [bit == "1" for bit in reversed(bits)]):
        assert find_symmetries(molecule(name), bitstring=reference) == found


def test_qubits_without_terms_and_strings_without_a_sign_are_left_out():
    assert find_symmetries({"IXX": 1, "IZZ": 1}, "001") == ["-IZZ"]
    assert find_symmetries(["XX", "ZI"], "00") == ["ZZ"]
    assert find_symmetries(["XX", "XI"], "00") == find_symmetries("II", "00") == []


def rotation():
    circuit = QuantumCircuit(2)
    circuit.ry(0.3, 0)
    return circuit


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("012", "0 and 1"),
        ("", "0 and 1"),
        ("010", "3 qubits"),
        (rotation(), "Clifford"),
        (5, "int"),
    ],
)
def test_a_bad_reference_is_named(reference, message):
    with pytest.raises((ValueError, TypeError), match=message):
        find_symmetries("ZZ", reference)


def test_every_spelling_of_a_signed_string():
    given = ["+ZZ", -Pauli("XX"), SparsePauliOp("YY")]
    assert AEQuOOptions(symmetries=given).symmetries == ["ZZ", "-XX", "YY"]
    assert AEQuOOptions(symmetries=PauliList(["-ZI"])).symmetries == ["-ZI"]
    assert independent(PauliList(["II", "ZZ", "ZZ", "-XX", "YY"])).to_labels() == ["ZZ", "-XX"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["ZI", "XX"], "ZI and XX do not commute"),
        (["ZZ", "-ZZ"], "contradict"),
        (["ZI", "ZZ", "-IZ"], "ZI, ZZ, -IZ contradict"),
        (["ZZ", "XX", "YY"], "contradict"),
        (["-II"], "contradict"),
        (["ZZ", "Z"], "one number of qubits"),
        (["iZZ"], "sign"),
        (["ZQ"], "Pauli string"),
        ([SparsePauliOp("ZZ", 0.5)], "sign"),
        ([3], "Pauli string"),
        ("ZZ", "list"),
    ],
)
def test_symmetries_that_no_state_has_are_refused(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AEQuOOptions(symmetries=given)
