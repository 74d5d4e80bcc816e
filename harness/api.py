"""The two things a program most often wants: to run scenarios, and to estimate from readings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Estimate, Estimator, Readings
from feederproof.harness.estimating import ask, loaded


def run(
    *targets: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Run scenario files, folders or suites (default: quick) and return what results.json holds.

    `settings` override keys, as in {"time.days": 30}. With `out`, the reports are written there too.
    """
    from feederproof.harness.execution.plan import find_cases, plan
    from feederproof.harness.execution.runner import execute
    from feederproof.harness.report.files import write_reports

    if jobs is not None and jobs < 1:
        raise FeederproofError(f"jobs should be at least 1, not {jobs}.")
    cases = find_cases([os.fspath(target) for target in targets] or ["quick"], settings)
    finished = execute(plan(cases, draw=out is not None), jobs, scheduler)
    if out is not None:
        write_reports(Path(out), finished.run, finished.drawings)
    finished.close()
    return finished.run.model_dump(mode="json")


def estimate(readings: Readings, estimator: str | Estimator = "robust", **options: Any) -> Estimate:
    """Ask an estimator, given by name or as a callable, and check its answer. `options` go to a named one."""
    if not isinstance(readings, Readings):
        raise FeederproofError(f"estimate needs Readings, not a {type(readings).__name__}. Call read_meters first.")
    if not isinstance(estimator, str):
        return ask(estimator, readings, getattr(estimator, "__name__", type(estimator).__name__))
    with loaded(estimator, options, Path()) as found:
        return ask(found, readings, estimator)
