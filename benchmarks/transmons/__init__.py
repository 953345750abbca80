"""A simulated device on which time passes, with the errors that Aer's noise models leave out.

    device = Transmons("fez", Physics(gates=3))
    with Cloud("fez", sampler=lambda seed: device) as cloud:
        AEQuOEstimator(cloud.backend).run(pubs)

A fake backend's calibration gives the durations, gate errors, T1, T2, readout errors and static ZZ.
The other sizes, in :class:`Physics`, are assumptions. Circuits may hold rz, sx, x, cz, delays,
barriers and final measurements, on up to about 12 connected qubits. It needs a C compiler.
"""

from benchmarks.transmons.chip import Physics
from benchmarks.transmons.device import Transmons

__all__ = ["Physics", "Transmons"]
