"""From the scenarios that were asked for to the trials that they stand for."""

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from feederproof.errors import FeederproofError, some, suggest
from feederproof.harness.estimation.loading import target_of
from feederproof.harness.execution.trial import Trial
from feederproof.harness.files import limits
from feederproof.harness.files.fingerprint import commit, digest, versions
from feederproof.harness.files.results import Reference
from feederproof.harness.scenario.cases import Case, read_cases
from feederproof.harness.scenario.feeders import Feeder, GeneratedFeeder, UtilityFeeder
from feederproof.harness.scenario.schema import Check
from feederproof.harness.scenario.suites import SHIPPED, find_scenarios
from feederproof.harness.scoring.leaderboard import UNCHANGED
from feederproof.harness.scoring.limits import limits_of
from feederproof.harness.simulation.feeder.generate import generated_model
from feederproof.harness.simulation.feeder.model import Model, find_file, find_model
from feederproof.harness.simulation.feeder.utility import utility_model
from feederproof.harness.simulation.injections.measured import PUBLIC_PROFILES, Profiles
from feederproof.harness.simulation.recorded import Survey, fitted_to

# Raise this when a seed starts to give other wrong phases. Stored results are then "not comparable", and not "worse".
_WRONG_PHASES_REVISION = 2


@dataclass(eq=False)
class Entry:
    """One check at one sweep point: a trial per repeat, or the reason why there can be none."""

    case: Case
    check: Check
    trials: list[Trial] = field(default_factory=list)
    refusal: FeederproofError | None = None
    is_added: bool = False  # by --estimator or --command, and not written in the scenario

    @property
    def scenario_hash(self) -> str:
        """Of all that decides the metrics. Defaults are left out, so that a new key leaves old hashes alone."""
        skip = {"format", "description", "slow", "time_limit_seconds", "report", "check"}
        settings = self.case.scenario.model_dump(mode="json", exclude=skip, exclude_defaults=True)
        asked = self.check.model_dump(mode="json", include={"estimator", "command", "options"})
        profiles = self.trials[0].profiles if self.trials else None
        records = self.case.scenario.records
        if records and (records.phase_percent or records.transformer_phase_percent):
            settings["wrong_phases_revision"] = _WRONG_PHASES_REVISION
        return digest(settings, asked, profiles and profiles.digest)

    def record(self) -> dict[str, Any]:
        """The fields of its `Result` that are known before it runs."""
        case, check, scenario = self.case, self.check, self.case.scenario
        reference = None
        if check.reference_error_percent is not None:
            reference = Reference(
                error_percent=check.reference_error_percent,
                source=check.reference_source or "",
                note=check.reference_note,
                claim=check.reference_claim,
            )
        return {
            "scenario": case.name,
            "estimator": check.title,
            "point": case.point,
            "description": scenario.description,
            "limits": limits_of(check),
            "reference": reference,
            "layout": ["grid"] * scenario.report.grid + scenario.report.columns,
            "seed": scenario.seed,
            "repeats": scenario.repeats,
            "scenario_hash": self.scenario_hash if self.trials else None,
            "model_hash": self.trials[0].model.digest if self.trials else None,
            "versions": versions(),
            "commit": commit(),
            "replay": self._replay(),
        }

    def _replay(self) -> str:
        case = self.case
        words = ["feederproof", "run", case.name if case.file.resolve().is_relative_to(SHIPPED) else str(case.file)]
        for key, value in (case.overrides | case.point).items():
            words += ["--set", f"{key}={_typed(value)}"]
        if self.is_added:
            words += ["--command" if self.check.command else "--estimator", self.check.title]
        if self.is_added or len(case.scenario.check) > 1:
            words += ["--check", self.check.title]
        return replay_command(words)


def replay_command(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _typed(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_typed([item])[1:-1]}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(tomli_w.dumps({"v": v})[4:-1] if isinstance(v, str) else _typed(v) for v in value) + "]"
    return value if isinstance(value, str) else tomli_w.dumps({"v": value})[4:-1]


def find_cases(targets: Sequence[str], overrides: Mapping[str, Any] | None = None) -> list[Case]:
    """Every fault of every file is reported at once, before anything runs."""
    cases, faults = [], []
    for name, file in find_scenarios(targets).items():
        try:
            cases += read_cases(file, name, overrides)
        except FeederproofError as error:
            faults.append(str(error))
    if faults:
        raise FeederproofError("\n".join(faults))
    return cases


def plan(
    cases: Sequence[Case],
    only: str | None = None,
    draw: bool = False,
    simulating: bool = False,
    added: Sequence[Check] = (),
) -> list[Entry]:
    """An entry for each check of each case.

    Args:
        only: The name of the one check to run, along with any that it is compared to.
        draw: Whether the first trial of each entry also draws its feeder, for the report.
        simulating: Whether only the readings are wanted, so that the estimators need not exist.
        added: Checks to run on every case beside its own. Their paths start from the working folder.
    """
    total = sum(case.scenario.repeats * (len(case.scenario.check) + len(added)) for case in cases)
    limits.require_at_most(total, limits.TRIALS, "trials (points x repeats x checks)", "Run them in parts.")
    entries = [entry for case in cases for entry in _entries(case, added)]
    if only is not None:
        entries = _named(entries, only)
    inputs = _Inputs()
    for entry in entries:
        try:
            entry.trials = _trials(entry, inputs, draw, simulating)
        except FeederproofError as error:
            entry.refusal = type(error)(f"{entry.case.file}: {error}")
    return entries


def added_checks(estimators: Sequence[str], commands: Sequence[str] = ()) -> list[Check]:
    """From the command line. Each is called as it was given."""
    checks = [Check(estimator=name) for name in estimators]
    for command in commands:
        try:
            checks.append(Check.model_validate({"command": command, "name": command}))
        except ValueError:
            raise FeederproofError(
                f"--command {command}: give a program and its arguments, with paired quotes."
            ) from None
    return checks


def _entries(case: Case, added: Sequence[Check]) -> list[Entry]:
    """A track always includes `unchanged`. An added check that the scenario already has runs once."""
    entries = {check.title: Entry(case, check) for check in case.scenario.check}
    if case.scenario.rank_by:
        entries.setdefault(UNCHANGED, Entry(case, Check(estimator=UNCHANGED)))
    for check in added:
        entries.setdefault(check.title, Entry(case, check, is_added=True))
    return list(entries.values())


def _named(entries: Sequence[Entry], title: str) -> list[Entry]:
    wanted = set()
    for entry in entries:
        if entry.check.title == title:
            compared_to = UNCHANGED if entry.case.scenario.rank_by else None
            wanted |= {(id(entry.case), name) for name in (title, entry.check.relative_to, compared_to)}
    if not wanted:
        titles = dict.fromkeys(entry.check.title for entry in entries)
        raise FeederproofError(
            f'--check: no check is called "{title}".{suggest(title, titles)} There are {some(titles)}.'
        )
    return [entry for entry in entries if (id(entry.case), entry.check.title) in wanted]


def _trials(entry: Entry, inputs: "_Inputs", draw: bool, simulating: bool) -> list[Trial]:
    scenario, check = entry.case.scenario, entry.check
    folder = entry.case.file.parent.absolute()
    code_folder = Path.cwd() if entry.is_added else folder
    if check.estimator and not simulating:
        target_of(check.estimator, code_folder)
    model = inputs.model(scenario.feeder, folder)
    profiles = inputs.profiles(entry.case, folder)
    if model.recorded:
        scenario = fitted_to(model, scenario)
    seeds = range(scenario.seed, scenario.seed + scenario.repeats)
    return [Trial(scenario, model, profiles, seed, check, code_folder, draw and seed == seeds[0]) for seed in seeds]


def _load(feeder: Feeder, folder: Path) -> Model | Survey:
    if isinstance(feeder, str):
        return find_model(feeder, folder)
    if isinstance(feeder, GeneratedFeeder | UtilityFeeder):
        return generated_model(feeder) if isinstance(feeder, GeneratedFeeder) else utility_model(feeder)
    from feederproof.harness.execution.surveys import load_survey  # pandas and Arrow are slow to load.

    return load_survey(feeder, folder)


class _Inputs:
    """Reads each model and load table once."""

    def __init__(self) -> None:
        self._read: dict[object, Any] = {}

    def model(self, feeder: Feeder, folder: Path) -> Model | Survey:
        if (key := (repr(feeder), folder)) not in self._read:
            self._read[key] = _load(feeder, folder)
        return self._read[key]

    def profiles(self, case: Case, folder: Path) -> Profiles | None:
        source, options = case.scenario.loads.source, case.scenario.loads.file_options
        if source == "household":
            return None
        key = source if source in PUBLIC_PROFILES else (source, folder, options.model_dump_json())
        if key not in self._read and source in PUBLIC_PROFILES:
            self._read[key] = PUBLIC_PROFILES[source]()
        elif key not in self._read:
            from feederproof.harness.simulation.injections.profile_file import (
                read_profiles,  # pandas and Arrow are slow to load.
            )

            if (file := find_file(folder, source)) is None:
                raise FeederproofError(
                    f"loads.source: there is no file {folder / source}, and the built-in sources are "
                    f"{some(['household', *PUBLIC_PROFILES])}."
                )
            try:
                self._read[key] = read_profiles(file, options)
            except FeederproofError as error:
                hint = " In a scenario, these flags are keys under [loads.file_options]." if " --" in str(error) else ""
                raise FeederproofError(f"{error}{hint}") from None
        return self._read[key]
