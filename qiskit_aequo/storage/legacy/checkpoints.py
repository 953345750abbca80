"""The names under which earlier releases have saved a call.

Release 0.3.0 had one name for no ``default_precision`` and for 1/64. On a simulator, 0.2.0 also
gave one name to calls with different noise, and 0.1.0 to some different circuits. A file keeps its
name, and the first call that fits it signs it with its own.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2

from ...circuits.region import has_errors
from ...devices.inspection import is_aer, noise_model, noise_passes
from ...devices.settings import Connection
from ...options.estimator import AEQuOOptions, wants_extrapolation
from ...options.pubs import Pub
from ..call_names import hashed, name_under, simulator_settings
from ..fields import State
from ..run_state import load_circuits
from .digest import digest_v1, may_have_run_v1


class EarlierNames:
    """The earlier names of one call.

    Attributes:
        signatures: Those with which a file may be signed.
        names: Those that a file may have.
        simulated: Whether the call runs on a simulator, whose noise was not in all of them.
    """

    def __init__(self, pubs: list[Pub], options: AEQuOOptions, connection: Connection) -> None:
        self._pubs, self._connection, device = pubs, connection, connection.device
        self._given = [pub.circuit if pub.given is None else pub.given for pub in pubs]
        self._of_020 = self._of_030 = name_under(
            connection.settings_digest(), pubs, options, device
        )
        if (settings := simulator_settings(options, connection)) is not None:
            self._of_030 = name_under(settings, pubs, options, device)
        self.simulated, self.signatures = settings is not None, [self._of_030, self._of_020]
        self.names = list(self.signatures)
        if not wants_extrapolation(options):
            with suppress(QiskitError, LookupError):  # 0.1.0 failed here too
                self.names.append(
                    hashed([*map(digest_v1, self._given)], pubs, options, device.name)
                )

    def ran_these_circuits(self, saved: State) -> bool:
        """Return whether release 0.1.0 can have run this call's circuits for an unsigned file."""
        kept = [each and each.circuit for each in load_circuits(saved, self._pubs)]
        dt = getattr(self._connection.device.target, "dt", None)
        return all(may_have_run_v1(*pair, dt) for pair in zip(self._given, kept, strict=True))

    def doubt(self, path: Path) -> str | None:
        """Return a warning if a file under its name may be of a simulator with other noise."""
        name, device = path.name.partition("-")[0], self._connection.device
        if not self.simulated or name == self._of_030 or name not in self.names:
            return None
        if name == self._of_020 and _settings_suffice(self._connection.mode, device.backend):
            return None
        return (
            f"The checkpoint {path} is used, but the release that wrote it does not record all "
            "of a simulator's noise. If the noise model, the options or the target of "
            f"{device.name} have changed since, delete the file."
        )


def _settings_suffice(mode: Any, backend: BackendV2) -> bool:
    """Return whether :func:`settings_digest` tells all about a simulator that shapes the bits."""
    model, target = noise_model(mode, backend), backend.target
    constrained = has_errors(target) or target.build_coupling_map() is not None
    return is_aer(backend) and not constrained and (model is None or not noise_passes(model))
