"""A Qiskit estimator that adapts its measurements to reach an error with fewer shots."""

from .driver.usage import Totals
from .estimation import Estimation, Request
from .estimator import AEQuOEstimator
from .inference.known_covariances import Covariances
from .inference.shot_record import RecordEstimate, ShotRecord
from .job import AEQuOJob, InterruptedRunError
from .options import AEQuOOptions
from .paulis.symmetries import find_symmetries
from .result import AEQuOPubResult, Extrapolation, Preview, Progress, Report
from .storage.legacy.pickles import register_moved_modules
from .storage.results import load_result, save_result

register_moved_modules(__name__)

__version__ = "0.4.0"
__all__ = [
    "AEQuOEstimator",
    "AEQuOJob",
    "AEQuOOptions",
    "AEQuOPubResult",
    "Covariances",
    "Estimation",
    "Extrapolation",
    "InterruptedRunError",
    "Preview",
    "Progress",
    "RecordEstimate",
    "Report",
    "Request",
    "ShotRecord",
    "Totals",
    "find_symmetries",
    "load_result",
    "save_result",
]
