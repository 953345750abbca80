"""Declare a stored shape once, for pydantic to check it, to load it and to dump it.

A *shape* is a type that stands for some plain values and arrays in a file, and for the object that
they are loaded as. Every key is written out, so renaming an attribute cannot change the format.

The sizes of arrays have names. ``"=terms"`` sets that size, and a later ``"terms"`` must equal it.
A state is checked whole as it is read, because much of it is used only in a later round, when shots
have been paid for.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    WrapSerializer,
)
from typing_extensions import TypedDict  # pydantic needs it before Python 3.12

State = dict[str, Any]
Shape = Any

FLAG: Shape = StrictBool
TEXT: Shape = StrictStr
NUMBER: Shape = StrictInt | StrictFloat
COUNT: Shape = Annotated[StrictInt, Field(ge=0)]
POSITIVE: Shape = Annotated[StrictInt, Field(gt=0, lt=2**63)]


def load(shape: Shape, state: Any, **sizes: int) -> Any:
    """Return the object that a state stands for, given the named sizes that it does not set.

    Raises:
        ValueError: If the state departs from the shape; the error says where.
    """
    try:
        return _adapter(shape).validate_python(state, context=defaultdict(int, sizes))
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, ("state", *first["loc"])))
        raise ValueError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None


def dump(shape: Shape, value: Any) -> Any:
    """Invert :func:`load`."""
    return _adapter(shape).dump_python(value, warnings=False)  # NumPy's numbers pass as they are


@cache
def _adapter(shape: Shape) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


def require(condition: object, problem: str) -> None:
    """Raise a ``ValueError`` with ``problem`` unless ``condition`` holds."""
    if not condition:
        raise ValueError(problem)


def converted(shape: Shape, build: Callable[[Any], Any], parts: Callable[[Any], Any]) -> Shape:
    """Return a shape that is loaded by ``build``, and dumped as its ``parts``."""
    dumper = WrapSerializer(lambda value, inner: inner(parts(value)))
    return Annotated[Annotated[shape, AfterValidator(lambda value: build(value))], dumper]


def keyed(build: Callable[..., Any], /, **fields: Shape) -> Shape:
    """Return a dict of an object's attributes, or of a dict's entries if ``build`` is ``dict``."""

    def parts(value: Any) -> State:
        return {
            key: value[key] if isinstance(value, dict) else getattr(value, key) for key in fields
        }

    entries = TypedDict("Entries", fields)  # type: ignore[misc]
    return converted(entries, lambda own: build(**own), parts)


def listed(*entries: Shape) -> Shape:
    """Return a list of just these entries, which is loaded as a tuple."""
    return converted(tuple[entries], tuple, tuple)  # type: ignore[valid-type]


def each(entry: Shape, least: int = 0, kind: type = tuple) -> Shape:
    """Return a list of ``least`` or more entries, which is loaded as a ``kind``."""
    return converted(Annotated[list[entry], Field(min_length=least)], kind, list)


def mapping(key: Shape, value: Shape, least: int = 0) -> Shape:
    """Return a dict, as a list of pairs."""
    return converted(each(listed(key, value), least), dict, dict.items)


def either(is_first: Callable[[Any], bool], first: Shape, second: Shape) -> Shape:
    """Return one of two shapes. ``is_first`` tells which, of a state and of an object."""
    choice = Discriminator(lambda value: "1" if is_first(value) else "2")
    return Annotated[Annotated[first, Tag("1")] | Annotated[second, Tag("2")], choice]


def checked(shape: Shape, check: Callable[[Any, dict[str, int]], object]) -> Shape:
    """Return a shape whose object must also pass ``check``, which is given the named sizes."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        check(value, {} if info.context is None else info.context)
        return value

    return Annotated[shape, AfterValidator(validate)]


def sized(shape: Shape, size: str) -> Shape:
    """Return a list whose length is a named size."""
    return checked(shape, lambda value, sizes: require(len(value) == sizes[size], f"lacks {size}"))


def index(size: str) -> Shape:
    """Return a whole number below a named size."""
    return checked(
        COUNT, lambda value, sizes: require(value < sizes[size], f"is beyond the {size}")
    )


def array(kinds: str, *shape: str | int | None, below: str | None = None) -> Shape:
    """Return an array.

    Args:
        kinds: The letters of NumPy's ``dtype.kind`` that it may have.
        shape: The size of each axis: a name, a number, or ``None`` for any.
        below: If its entries are indices, the name of their bound.
    """

    def check(value: Any, sizes: dict[str, int]) -> None:
        require(isinstance(value, np.ndarray), "must be an array")
        problem = f"cannot be this {value.dtype} array of shape {value.shape}"
        require(value.dtype.kind in kinds and value.ndim == len(shape), problem)
        for wanted, size in zip(shape, value.shape, strict=True):
            if isinstance(wanted, str) and wanted.startswith("="):
                sizes[wanted[1:]] = size
            else:
                require(
                    (sizes[wanted] if isinstance(wanted, str) else wanted) in (size, None), problem
                )
        if below is not None and value.size:
            require(value.min() >= 0 and value.max() < sizes[below], f"is beyond the {below}")

    return checked(Any, check)
