"""Read the option objects of Runtime's, Qiskit's and Aer's estimators."""

from __future__ import annotations

import dataclasses
from typing import Any

_PACKAGES = ("qiskit", "qiskit_aer", "qiskit_ibm_runtime")


def is_foreign(value: object) -> bool:
    """Return whether ``value`` is a group of options from one of Qiskit's packages."""
    kind = type(value)
    group = dataclasses.is_dataclass(kind) or hasattr(kind, "model_fields")
    return group and kind.__module__.partition(".")[0] in _PACKAGES and "Options" in kind.__name__


def given_fields(options: Any) -> dict[str, Any]:
    """Return the fields that the user has set, with a dict for each group."""
    defaults = type(options)()
    if dataclasses.is_dataclass(options):
        names = [field.name for field in dataclasses.fields(options)]
    else:
        names = list(type(options).model_fields)
    given = {}
    for name in names:
        value = getattr(options, name)
        if is_foreign(value):
            if group := given_fields(value):
                given[name] = group
        elif value != getattr(defaults, name) or _is_chosen_level(options, name):
            given[name] = value
    return given


def _is_chosen_level(options: Any, name: str) -> bool:
    """Runtime's default level is 1 and ours depends on the device, so a stated 1 matters."""
    return name == "resilience_level" and name in getattr(options, "model_fields_set", ())
