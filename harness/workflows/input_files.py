"""List the files that a command will read, which its output folder must leave alone.

A path that cannot be read is passed over here. Its reader reports it, with the cause.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from feederproof.errors import FeederproofError
from feederproof.harness.scenario.cases import Case
from feederproof.harness.scenario.feeders import Feeder, RecordedFeeder
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.feeder.model import find_model
from feederproof.harness.simulation.feeder.paths import find_file


def files_read(sources: Iterable[object], model: str | os.PathLike[str] | None = None) -> list[Path]:
    """The paths among `sources`, the tables in each folder among them, and every file of a DSS model."""
    files = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            files += _tables_at(Path(source))
    if model:
        files += _model_files(os.fspath(model), Path())
    return files


def scenario_inputs(cases: Sequence[Case]) -> list[Path]:
    """Each scenario file, with the model, exports, load profiles and estimator files that it names."""
    # The cases of a sweep mostly name the same, so each feeder and each name is looked up once.
    feeders: dict[tuple[Path, str], Feeder] = {}
    names: set[tuple[Path, str]] = set()
    for case in cases:
        folder = case.file.parent
        feeders[folder, repr(case.scenario.feeder)] = case.scenario.feeder
        names.update((folder, name) for name in _possible_paths(case.scenario))

    files = [case.file for case in cases]
    for (folder, _), feeder in feeders.items():
        files += _feeder_files(feeder, folder)
    for folder, name in names:
        file = find_file(folder, name)
        if file:
            files.append(file)
    return files


def _possible_paths(scenario: Scenario) -> list[str]:
    """The values in a scenario that may be paths."""
    names = [scenario.loads.source]
    if isinstance(scenario.feeder, RecordedFeeder):
        names += [scenario.feeder.readings, scenario.feeder.records, scenario.feeder.edges or ""]
    for check in scenario.check:
        names += check.command or ()
        names += [value for value in check.options.values() if isinstance(value, str)]
        module, _, _ = (check.estimator or "").rpartition(":")
        names.append(module)
    return names


def _feeder_files(feeder: Feeder, folder: Path) -> list[Path]:
    """The files of a DSS model, or the tables in a folder of recorded readings."""
    if isinstance(feeder, str):
        return _model_files(feeder, folder)
    if isinstance(feeder, RecordedFeeder):
        export_folder = find_file(folder, feeder.readings, is_folder=True)
        if export_folder:
            return _tables_at(export_folder)
    return []


def _tables_at(path: Path) -> list[Path]:
    """The path itself, or the tables in it if it is a folder."""
    if not path.is_dir():
        return [path]
    from feederproof.harness.files.tables.sources import files_in  # pandas and Arrow are slow to load.

    with suppress(FeederproofError):
        return files_in(path)
    return []


def _model_files(name: str, folder: Path) -> list[Path]:
    files = [folder / name]
    with suppress(FeederproofError):
        files += find_model(name, folder).source_files
    return files
