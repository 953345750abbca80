"""Keep the modules importable that the pickles of earlier releases name."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

_MOVED = {
    "analysis.shot_record": "inference.shot_record",
    "driver.origin": "storage.origin",
    "execution.status": "job",
    "statistics.covariances": "inference.known_covariances",
    "statistics.samples": "inference.samples",
}


def register_moved_modules(package: str) -> None:
    """Let each old name within ``package`` stand for the module that has its classes now."""
    for old, new in _MOVED.items():
        parent = f"{package}.{old.partition('.')[0]}"
        sys.modules.setdefault(parent, ModuleType(parent))
        sys.modules[f"{package}.{old}"] = importlib.import_module(f"{package}.{new}")
