"""Option classes that check each value as it is set."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, StabilizerState, Statevector

from ..result import AEQuOPubResult, Report
from ..statistics.covariances import Covariances

Check = Callable[[str, Any], Any]


def option(default: Any, check: Check) -> Any:
    """Declare a field. It accepts ``None`` if that is its default."""
    return dataclasses.field(default=default, metadata={"check": check})


def group(cls: type[Options]) -> Any:
    """Declare a nested group of options."""
    return dataclasses.field(
        default_factory=cls, metadata={"check": lambda name, value: cls.coerce(value, name=name)}
    )


def _hint(word: object, choices: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(str(word), list(choices), n=1, cutoff=0.4)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


class Options:
    """Base of the option dataclasses."""

    def __new__(cls, *_: Any, **values: Any) -> Self:
        for name in values:
            cls._field(name)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        self._check_together()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the fields that were added since.
        added = {name: field for name, field in self._fields().items() if name not in state}
        for name, field in added.items():
            factory = field.default_factory
            vars(self)[name] = factory() if callable(factory) else field.default
        vars(self).update(state)

    def _check_together(self) -> None:
        """Refuse values that are valid alone but not together."""

    @classmethod
    def _fields(cls) -> dict[str, dataclasses.Field[Any]]:
        return {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]

    @classmethod
    def _field(cls, name: str) -> dataclasses.Field[Any]:
        fields = cls._fields()
        if name in fields:
            return fields[name]
        names = list(fields)
        for field in fields.values():
            if isinstance(field.default_factory, type):
                names += [
                    f"{field.name}.{f.name}" for f in dataclasses.fields(field.default_factory)
                ]
        raise ValueError(f"Unknown option {name!r} in {cls.__name__}.{_hint(name, names)}")

    def __setattr__(self, name: str, value: Any) -> None:
        field = self._field(name)
        if value is not None or field.default is not None:
            value = field.metadata["check"](name, value)
        super().__setattr__(name, value)

    @classmethod
    def coerce(cls, value: Self | Mapping[str, Any] | None, *, name: str = "options") -> Self:
        """Return checked options of their own, from options, a dict of fields or ``None``."""
        if isinstance(value, cls):
            value = {field: getattr(value, field) for field in cls._fields()}
        if value is not None and not isinstance(value, Mapping):
            raise TypeError(f"{name} must be a dict or {cls.__name__}, not {value!r}.")
        return cls(**(value or {}))


def positive(name: str, value: Any) -> float:
    """Accept a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not (math.isfinite(value) and float(value) > 0):
        raise ValueError(f"{name} must be finite and greater than 0, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Accept a finite number from zero on."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value!r}.")
    return float(value)


def integer(minimum: int, maximum: int | None = None) -> Check:
    """Accept a whole number in a range, also when written as ``1e6``."""

    def check(name: str, value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be an integer, not {value!r}.")
        whole = isinstance(value, Integral) or float(value).is_integer()
        if not whole or not minimum <= float(value) <= (maximum or 1e15):
            raise ValueError(
                f"{name} must be an integer from {minimum} to {maximum or '10^15'}, not {value!r}."
            )
        return int(float(value))

    return check


def flag(name: str, value: Any) -> bool:
    """Accept a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(*choices: str, or_instance: type | tuple[()] = ()) -> Check:
    """Accept one of some words."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, or_instance) or (isinstance(value, str) and value in choices):
            return value
        raise ValueError(f"{name} must be one of {choices}, not {value!r}.{_hint(value, choices)}")

    return check


def instance(*types: type) -> Check:
    """Accept an instance of one of ``types``."""

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, types):
            expected = " or ".join(each.__name__ for each in types)
            raise TypeError(f"{name} must be a {expected}, not {type(value).__name__}.")
        return value

    return check


def function(name: str, value: Any) -> Any:
    """Accept something callable."""
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r}.")
    return value


def non_negative_triple(name: str, value: Any) -> tuple[float, ...]:
    """Accept three finite numbers, none negative."""
    numbers = tuple(value) if isinstance(value, Iterable) else ()
    if len(numbers) != 3 or not all(
        isinstance(v, Real) and 0 <= float(v) < math.inf for v in numbers
    ):
        raise ValueError(f"{name} must be three finite numbers, none negative, not {value!r}.")
    return tuple(float(number) for number in numbers)


def seed_sequence(seed: int | np.random.Generator | None) -> np.random.SeedSequence:
    """Return the root of all random streams for a user's seed."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, Integral)):
        raise TypeError(f"seed must be an integer, a Generator or None, not {seed!r}.")
    if seed is not None and seed < 0:
        raise ValueError(f"seed must not be negative, not {seed}.")
    return np.random.SeedSequence(seed)


def sampler_options(name: str, value: Any) -> Any:
    """Accept what Runtime's sampler accepts."""
    from qiskit_ibm_runtime import SamplerOptions

    if isinstance(value, Mapping):
        return SamplerOptions(**value)
    return instance(dict, SamplerOptions)(name, value)


prior = instance(
    Statevector, DensityMatrix, StabilizerState, QuantumCircuit, Covariances, AEQuOPubResult, Report
)
