"""A client for assimd, the data assimilation service.

    result = assimd.Client().solve(job)

A job is a dict in the daemon's job format, and may hold NumPy and pandas objects.
"""
from ._client import Client, Run
from ._errors import Error, Fault, InvalidJob, JobFailed, RequestFailed, ResultWarning
from ._feed import Feed
from ._job import prepare, window
from ._offline import Calibration
from ._result import Result, Trajectory
from ._sweep import Sweep

__version__ = "1.1.0"
__all__ = ["Calibration", "Client", "Error", "Fault", "Feed", "InvalidJob", "JobFailed",
           "RequestFailed", "Result", "ResultWarning", "Run", "Sweep", "Trajectory", "prepare",
           "window"]
