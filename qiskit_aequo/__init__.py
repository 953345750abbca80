"""A Qiskit estimator that adapts its measurements to reach an error with fewer shots."""

from .estimation import Estimation, Request
from .estimator import AEQuOEstimator
from .job import AEQuOJob, InterruptedRunError
from .options import AEQuOOptions
from .result import AEQuOPubResult, Extrapolation, Preview, Progress, Report
from .statistics.covariances import Covariances

__version__ = "0.2.0"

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
    "Report",
    "Request",
]
