"""A trial that can run on another machine, because it carries the files of the user's estimator with it."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from feederproof.estimators import BUILT_IN
from feederproof.harness.estimation.loading import target_of
from feederproof.harness.execution.job import Progress
from feederproof.harness.execution.trial import Trial, run_trial
from feederproof.harness.files.results import Outcome
from feederproof.harness.files.scratch import scratch_folder
from feederproof.harness.scenario.schema import Check, Scenario
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.injections.measured import Profiles
from feederproof.harness.simulation.recorded import SurveyedExport

Files = dict[str, bytes]  # the content of each, by its path from the trial's folder, with forward slashes
_OWNER_MAY_EXECUTE = 0o700  # A check's command may be one of the files.


@dataclass(frozen=True, eq=False)
class PortableTrial:
    """A `Trial` with files in place of a folder. It lacks the model and load profiles, which many trials share."""

    scenario: Scenario
    seed: int
    check: Check
    draw: bool
    files: Files

    def run(
        self, threads: int, progress: Progress, *, model: Model | SurveyedExport, profiles: Profiles | None
    ) -> Outcome:
        """Write the files to a temporary folder, and run the trial from there."""
        with scratch_folder() as scratch:
            folder = unpack_files(self.files, scratch)
            trial = Trial(self.scenario, model, profiles, self.seed, self.check, folder, self.draw)
            return run_trial(trial, threads, progress)


def estimator_files(check: Check, folder: Path) -> Files:
    """The modules and packages beside a user's estimator and in `folder`, and the files that its command names."""
    if check.estimator in BUILT_IN:
        return {}
    paths = _python_files(folder)
    if check.estimator:
        module, _, estimator_folder = target_of(check.estimator, folder)
        paths += _python_files(estimator_folder)
        if module:  # Its package need not have an __init__.py.
            top_package = module.partition(".")[0]
            paths += (estimator_folder / top_package).rglob("*.py")
    paths += [folder / word for word in check.command or ()]

    files = {}
    for path in paths:
        with suppress(OSError, ValueError):  # Most words of a command name no file.
            files[path.relative_to(folder).as_posix()] = path.read_bytes()
    return dict(sorted(files.items()))


def _python_files(folder: Path) -> list[Path]:
    files = list(folder.glob("*.py"))
    for package_marker in folder.glob("*/__init__.py"):
        files += package_marker.parent.rglob("*.py")
    return files


def unpack_files(files: Files, scratch: Path) -> Path:
    """Write the files, and return the folder from which their paths start.

    That folder lies deep enough for paths that begin with ../ to stay inside `scratch`.
    """
    depth = max((name.count("../") for name in files), default=0)
    folder = scratch
    for _ in range(depth):
        folder = folder / "in"  # Any name would do.
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        file = (folder / name).resolve()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
        file.chmod(_OWNER_MAY_EXECUTE)
    return folder
