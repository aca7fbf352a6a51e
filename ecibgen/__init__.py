"""Turn satellite and aerial imagery into ECIB (MIL-PRF-32466A) media volumes.

The names in `__all__` are the public API. Every submodule is private, and may change in any release.
"""

import logging

from ecibgen._version import VERSION
from ecibgen.api import build, init, plan
from ecibgen.errors import BuildError, EcibError, InputError, Problem
from ecibgen.results import BuildSummary, Gap, PlanSummary, VolumeSummary

__version__ = VERSION
__all__ = [
    "BuildError",
    "BuildSummary",
    "EcibError",
    "Gap",
    "InputError",
    "PlanSummary",
    "Problem",
    "VolumeSummary",
    "build",
    "init",
    "plan",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
