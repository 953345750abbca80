"""Bind the parameters of sampler PUBs where the device cannot be left to do it.

A PUB is split into consecutive ones, so its rows come back in their order.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from itertools import groupby
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression
from qiskit.circuit.library import RZGate
from qiskit.providers import BackendV2

from ..circuits.angles import with_rzz_in_range
from ..circuits.delays import Grid, assigned, delays
from ..circuits.preparation import CONTROL_FLOW
from ..circuits.rewriting import rewritten
from .simulation.limits import expressions, unsafe_on_aer

Finish = Callable[[QuantumCircuit], QuantumCircuit]


def bound_for_aer(pub: Any) -> Iterator[Any]:
    """Bind the parameters that Aer might bind wrongly, and leave it the others."""
    return _bound(pub, unsafe_on_aer(pub[0]), lambda circuit: circuit)


def bound_for_delays(
    grid: Grid, pub: Any, *, has_rz: bool = False, decouple: Finish | None = None
) -> Iterator[Any]:
    """Bind the parameters of delays, round those to the device's time grid, and then decouple."""
    circuit, values, shots = pub
    swept: set[Parameter] = set()
    if circuit.num_parameters and circuit.count_ops().keys() & {"delay", *CONTROL_FLOW}:
        swept.update(*(each.parameters for step in delays(circuit) for each in expressions(step)))
        swept &= set(circuit.parameters)  # without a loop's own
    if has_rz and swept and len(swept) == circuit.num_parameters < values.size:
        # Rows weigh far less than repeated PUBs, so an RZ by zero keeps a parameter.
        dummy = Parameter(max(each.name for each in swept) + "_dummy")
        circuit = circuit.copy()
        circuit.data.insert(0, CircuitInstruction(RZGate(dummy), circuit.data[-1].qubits[:1]))
        values = np.insert(values, list(circuit.parameters).index(dummy), 0.0, axis=1)
    finish = grid.rounded if decouple is None else lambda bound: decouple(grid.rounded(bound))
    return _bound((circuit, values, shots), swept, finish, assigned)


def bound_for_rzz(pub: Any) -> Iterator[Any]:
    """Bind the RZZ angles that leave the range from 0 to π/2 in some row, and bring them back."""
    circuit, values, _ = pub
    angles: set[ParameterExpression] = set()
    if circuit.num_parameters:
        rewritten(circuit, lambda step: angles.update(expressions(step) * (step.name == "rzz")))
    column = {parameter: index for index, parameter in enumerate(circuit.parameters)}
    outside = set()
    for angle in angles:
        own = list(angle.parameters)
        if not column.keys() >= set(own):
            continue  # a loop's own parameter
        for row in np.unique(values[:, [column[each] for each in own]], axis=0).tolist():
            if not 0 <= float(angle.bind(dict(zip(own, row, strict=True)))) <= math.pi / 2:
                outside.update(own)
    return _bound(pub, outside, with_rzz_in_range)


def bound_for_plugins(backend: BackendV2, pub: Any) -> Iterator[Any]:
    """Bind all parameters, and put each whole circuit through the backend's own plugins.

    They may restrict angles, as AQT's do, and so cannot work on parameters.
    """
    circuit = pub[0]
    coupled = backend.target.build_coupling_map() is not None
    manager = generate_preset_pass_manager(
        0,
        backend,
        initial_layout=list(range(circuit.num_qubits)) if coupled else None,
        routing_method="none",
        qubits_initially_zero=False,
    )
    if not circuit.num_parameters:
        return iter([(manager.run(circuit), *pub[1:])])
    return _bound(pub, circuit.parameters, manager.run)


def _bound(
    pub: Any,
    chosen: Collection[Parameter],
    finish: Finish,
    assign: Callable[..., QuantumCircuit] = QuantumCircuit.assign_parameters,
) -> Iterator[Any]:
    """Yield a PUB for each run of rows that agree on the ``chosen`` parameters."""
    if not chosen:
        yield pub
        return
    circuit, values, shots = pub
    parameters, chosen = list(circuit.parameters), set(chosen)
    columns = [index for index, parameter in enumerate(parameters) if parameter in chosen]
    for fixed, run in groupby(values, key=lambda row: row[columns].tolist()):
        rows = np.array(list(run))
        bound = finish(
            assign(circuit, {parameters[i]: x for i, x in zip(columns, fixed, strict=True)})
        )
        if bound.num_parameters:
            column = {parameter: index for index, parameter in enumerate(parameters)}
            yield bound, rows[:, [column[each] for each in bound.parameters]], shots
        else:
            yield from [(bound, None, shots)] * len(rows)
