"""A Qiskit estimator that adapts its measurements to reach an error with fewer shots."""

from .analysis.shot_record import RecordEstimate, ShotRecord
from .driver.saved_results import load_result, save_result
from .driver.usage import Totals
from .estimation import Estimation, Request
from .estimator import AEQuOEstimator
from .graph.symmetries import find_symmetries
from .job import AEQuOJob, InterruptedRunError
from .options import AEQuOOptions
from .result import AEQuOPubResult, Extrapolation, Preview, Progress, Report
from .statistics.covariances import Covariances

__version__ = "0.3.0"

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
