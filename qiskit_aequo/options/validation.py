"""Option classes that check each value as it is set.

They are not pydantic's: released programs catch a ``TypeError`` for a value of the wrong type, and
pydantic raises one ``ValueError`` for all faults.
"""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from .foreign import given_fields, is_foreign

Check = Callable[[str, Any], Any]

_MISSPELLING = 0.8  # the least likeness for a hint; lower, and other options are suggested


def option(default: Any, check: Check) -> Any:
    """Declare a field. It accepts ``None`` if that is its default."""
    return dataclasses.field(default=default, metadata={"check": check})


def group(cls: type[Options]) -> Any:
    """Declare a nested group of options."""
    return dataclasses.field(
        default_factory=cls, metadata={"check": lambda name, value: cls.coerce(value, name=name)}
    )


def _hint(word: object, choices: Iterable[str]) -> str:
    """Suggest the choice that ``word`` misspells, or that is ``word`` inside a group."""
    by_name: dict[str, str] = {}
    for choice in choices:
        by_name.setdefault(choice, choice)
        by_name.setdefault(choice.rpartition(".")[2], choice)
    nearest = difflib.get_close_matches(str(word), list(by_name), n=1, cutoff=_MISSPELLING)
    return f" Did you mean {by_name[nearest[0]]!r}?" if nearest else ""


class Unsupported(NamedTuple):
    """An option of another estimator: what to use instead, and the values that mean "off"."""

    advice: str
    idle: tuple[Any, ...] = (None,)


class UnknownOptionError(ValueError, AttributeError):
    """Raised on setting an option that does not exist, and on reading one."""


class Options:
    """Base of the option dataclasses."""

    _unsupported: ClassVar[Mapping[str, Unsupported]] = {}

    def __new__(cls, *_: Any, **values: Any) -> Self:
        for name in values:
            cls._field(name)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        self._check_together()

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
        if name in cls._unsupported:
            raise UnknownOptionError(
                f"The option {name!r} is not supported. {cls._unsupported[name].advice}"
            )
        hint = _hint(name, cls._paths()) or f" Its options are {', '.join(fields)}."
        raise UnknownOptionError(f"Unknown option {name!r} in {cls.__name__}.{hint}")

    @classmethod
    def _paths(cls) -> list[str]:
        paths = list(cls._fields())
        for name, field in cls._fields().items():
            kind = field.default_factory
            if isinstance(kind, type) and issubclass(kind, Options):
                paths += [f"{name}.{path}" for path in kind._paths()]  # noqa: SLF001
        return paths

    @classmethod
    def _asks_nothing(cls, name: str, value: Any) -> bool:
        plain = value is None or isinstance(value, bool | dict)
        return plain and name in cls._unsupported and value in cls._unsupported[name].idle

    @classmethod
    def _checked(cls, name: str, value: Any) -> Any:
        field = cls._field(name)
        if value is None and field.default is None:
            return None
        return field.metadata["check"](name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if not self._asks_nothing(name, value):
            super().__setattr__(name, self._checked(name, value))

    if not TYPE_CHECKING:  # or every misspelt option would pass the type check

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_"):
                self._field(name)
            raise AttributeError(name)

    def update(self, **values: Any) -> None:
        """Set several options, or none if one is refused. A dict changes only what it names."""
        for options, name, value in list(self._changes(values)):
            setattr(options, name, value)

    def _changes(self, values: Mapping[str, Any]) -> Iterator[tuple[Options, str, Any]]:
        for name, value in values.items():
            current = vars(self).get(name)
            if isinstance(current, Options) and (isinstance(value, Mapping) or is_foreign(value)):
                fields = value if isinstance(value, Mapping) else given_fields(value)
                yield from current._changes(fields)  # noqa: SLF001
            elif not self._asks_nothing(name, value):
                yield self, name, self._checked(name, value)

    @classmethod
    def coerce(cls, value: Self | Mapping[str, Any] | None, *, name: str = "options") -> Self:
        """Return a new, validated instance, from options, a dict of fields or ``None``.

        From the options of Runtime's, Qiskit's and Aer's estimators, only the fields that the user
        has set are copied.
        """
        if isinstance(value, cls):
            # Refusing them as they are unpickled would also lose a result in the same pickle.
            if vars(value).keys() != value._fields().keys():
                raise ValueError("Another release has pickled these options. Create them again.")
            value = {field: getattr(value, field) for field in cls._fields()}
        elif is_foreign(value):
            value = given_fields(value)
        if value is not None and not isinstance(value, Mapping):
            raise TypeError(f"{name} must be a dict or {cls.__name__}, not {value!r}.")
        return cls(**{k: v for k, v in (value or {}).items() if not cls._asks_nothing(k, v)})


def positive(name: str, value: Any) -> float:
    """Accept a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not (math.isfinite(value) and float(value) > 0):
        raise ValueError(f"{name} must be finite and greater than 0, not {value!r}.")
    return float(value)


def keywords(name: str, value: Any) -> dict[str, Any]:
    """Accept keyword arguments."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise TypeError(f"{name} must be a dict of keyword arguments, not {value!r}.")
    return dict(value)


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
