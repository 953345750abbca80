"""Every released name, argument and option keeps working.

``data/api-<release>.json`` is :func:`describe` at that release, and is never regenerated.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOOptions

MODULES = ("qiskit_aequo", "qiskit_aequo.problems", "qiskit_aequo.visualization")
REACHED_THROUGH_RESULTS = ("qiskit_aequo.result.CliqueReport",)
MADE_BY_THE_ESTIMATOR = ("AEQuOJob", "RecordEstimate", "ShotRecord")  # from private objects
RELEASES = sorted((Path(__file__).parent / "data").glob("api-*.json"))


def signature(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("qiskit_aequo")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_") or name == "__init__")


def option_defaults(options, prefix):
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        if dataclasses.is_dataclass(value):
            yield from option_defaults(value, f"{prefix}.{field.name}")
        else:
            yield f"{prefix}.{field.name}", {"default": repr(value)}


def describe():
    """Return each public name with its arguments, its base classes or its default."""
    paths = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    found = dict(option_defaults(AEQuOOptions(), "options"))
    for path in [*paths, *REACHED_THROUGH_RESULTS]:
        module, _, name = path.rpartition(".")
        value = getattr(importlib.import_module(module), name)
        if not inspect.isclass(value):
            found[path] = {"arguments": signature(value)}
            continue
        found[path] = {"bases": [b.__name__ for b in value.__mro__ if "aequo" not in b.__module__]}
        for member in members(value):
            routine = getattr(value, member, None)
            if member != "__init__" or name not in MADE_BY_THE_ESTIMATOR:
                takes_arguments = inspect.isroutine(routine) and callable(routine)
                found[f"{path}.{member}"] = (
                    {"arguments": signature(routine)} if takes_arguments else {}
                )
    return found


def accepts_every_call(new, old):
    positional = [each for each in old if each[1] != "KEYWORD_ONLY"]
    added = [each for each in new if each[0] not in {name for name, *_ in old}]
    return (
        new[: len(positional)] == positional
        and all(each in new for each in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_release_keeps_working(release):
    now, text = describe(), release.read_text(encoding="utf-8")
    # The default precision was 1/64. The changelog has the upgrade step.
    for name, old in json.loads(text.replace('"0.015625"', '"None"')).items():
        assert name in now
        assert set(old.get("bases", ())) <= set(now[name].get("bases", ())), name
        assert old.get("default") == now[name].get("default"), name
        if "arguments" in old:
            assert accepts_every_call(now[name]["arguments"], old["arguments"]), name


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda b, a=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(changed, compatible):
    assert accepts_every_call(signature(changed), signature(lambda a, b=1, *, c=2: 0)) == compatible
