"""Prove or disprove that an algorithm recovers a feeder's wiring and phases from meter voltages.

The names in `__all__`, and those in `feederproof.strategies.__all__`, are the public interface.
They load on first use, which keeps the command line and the pytest plugin quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feederproof.errors import FeederproofError
    from feederproof.estimators.contract import Estimate, Estimator, Prior, Readings
    from feederproof.harness.api import estimate, run
    from feederproof.harness.conformance import check_estimator
    from feederproof.harness.files.meter_file import read_meters

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "Estimator",
    "FeederproofError",
    "Prior",
    "Readings",
    "check_estimator",
    "estimate",
    "read_meters",
    "run",
]

_HOMES = {
    "Estimate": "estimators.contract",
    "Estimator": "estimators.contract",
    "FeederproofError": "errors",
    "Prior": "estimators.contract",
    "Readings": "estimators.contract",
    "check_estimator": "harness.conformance",
    "estimate": "harness.api",
    "read_meters": "harness.files.meter_file",
    "run": "harness.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'feederproof' has no attribute {name!r}")
    return getattr(import_module(f"feederproof.{_HOMES[name]}"), name)
