"""Option classes that have pydantic check each value against its annotation, as it is set.

They stay dataclasses with messages of our own, because pydantic raises one ``ValueError`` for all
faults, and programs catch a ``TypeError`` for a value of the wrong type.
"""

from __future__ import annotations

import dataclasses
import difflib
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cache
from numbers import Integral
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, Strict, TypeAdapter, ValidationError

from .foreign import given_fields, is_foreign

_MISSPELLING = 0.8  # the least likeness for a hint; lower, and other options are suggested
_LONGEST_VALUE = 200  # characters of a value that an error shows


def _plain_number(value: Any) -> Any:
    """Return NumPy's numbers as Python's, and a whole one as an ``int``, also if written 1e6."""
    if isinstance(value, np.generic):
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value


# The text in each says what an error asks for.
_Integer = Annotated[int, Strict(), BeforeValidator(_plain_number), Field(le=10**15)]
_Real = Annotated[float, Strict(), Field(allow_inf_nan=False), BeforeValidator(_plain_number)]
Count = Annotated[_Integer, Field(ge=1), "an integer from 1 to 10^15"]
Whole = Annotated[_Integer, Field(ge=0), "an integer from 0 to 10^15"]
Level = Annotated[_Integer, Field(ge=0, le=2), "an integer from 0 to 2"]
Positive = Annotated[_Real, Field(gt=0), "a real number, finite and greater than 0"]
NonNegative = Annotated[_Real, Field(ge=0), "a real number, finite and not negative"]
Flag = Annotated[bool, Strict(), BeforeValidator(_plain_number), "True or False"]
Keywords = Annotated[dict[str, Any], "a dict of keyword arguments"]


def validated(name: str, kind: Any, value: Any) -> Any:
    """Return ``value`` as an annotated type, or raise an error that says what ``name`` must be."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        faults = error.errors()
    if (own := faults[0].get("ctx", {}).get("error")) is not None:
        raise own
    wrong_type = all(each["type"].endswith(("_type", "_instance_of")) for each in faults)
    fractional = isinstance(value, float) and faults[0]["type"] == "int_type"
    hint = _hint(value, _words(kind)) if isinstance(value, str) else ""
    shown = repr(value) if len(repr(value)) < _LONGEST_VALUE else type(value).__name__
    problem = f"{name} must be {_description(kind)}, not {shown}.{hint}"
    raise TypeError(problem) if wrong_type and not fractional else ValueError(problem)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind, config=ConfigDict(arbitrary_types_allowed=True))


def _description(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        return str(get_args(kind)[-1])
    if get_origin(kind) is Literal:
        return f"one of {get_args(kind)}"
    choices = [_description(each) for each in get_args(kind) if each is not type(None)]
    return " or ".join(choices) or f"a {kind.__name__}"


def _words(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [word for each in get_args(kind) for word in _words(each)]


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
        if value is cls._field(name).default:
            return value
        kind = _annotations(cast(Hashable, cls))[name]
        if isinstance(kind, type) and issubclass(kind, Options):
            return kind.coerce(value, name=name)
        return validated(name, kind, value)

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


@cache
def _annotations(group: Any) -> dict[str, Any]:
    return get_type_hints(group, include_extras=True)


def seed_sequence(seed: int | np.random.Generator | None) -> np.random.SeedSequence:
    """Return the root of all random streams for a user's seed."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, Integral)):
        raise TypeError(f"seed must be an integer, a Generator or None, not {seed!r}.")
    if seed is not None and seed < 0:
        raise ValueError(f"seed must not be negative, not {seed}.")
    return np.random.SeedSequence(seed)


def changed_options(options: Any) -> dict[str, Any]:
    """Return the options that differ from their defaults, with a dict for each group."""
    changed = {}
    for each in dataclasses.fields(options):
        value, factory = getattr(options, each.name), each.default_factory
        if isinstance(factory, type) and dataclasses.is_dataclass(factory):
            if group := changed_options(value):
                changed[each.name] = group
        elif (plain := _plain(value)) != _plain(factory() if callable(factory) else each.default):
            changed[each.name] = plain
    return changed


def _plain(value: Any) -> Any:
    """Return numbers and text as they are, and of an object such as a prior only its type."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "model_dump"):  # Runtime's options
        value = value.model_dump(exclude_defaults=True)
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"
