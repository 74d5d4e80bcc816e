"""Read the feeder models and load profiles that scenarios name, each of them once."""

from pathlib import Path

from feederproof.errors import FeederproofError, short_list
from feederproof.harness.scenario.feeders import Feeder, GeneratedFeeder, UtilityFeeder
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.feeder.generated_feeder import generated_model
from feederproof.harness.simulation.feeder.generated_utility import utility_model
from feederproof.harness.simulation.feeder.model import Model, find_model
from feederproof.harness.simulation.feeder.paths import find_file
from feederproof.harness.simulation.injections.measured import PUBLIC_PROFILES, Profiles
from feederproof.harness.simulation.recorded import SurveyedExport


class InputCache:
    """The models and load profiles of one plan. Trials that name the same get the same object."""

    def __init__(self) -> None:
        self._models: dict[tuple[str, Path], Model | SurveyedExport] = {}
        self._public_profiles: dict[str, Profiles] = {}
        self._profile_files: dict[tuple[str, Path, str], Profiles] = {}

    def model(self, scenario: Scenario, folder: Path) -> Model | SurveyedExport:
        """The model or the recorded readings of a scenario whose paths start at `folder`."""
        key = (repr(scenario.feeder), folder)
        if key not in self._models:
            self._models[key] = _read_model(scenario.feeder, folder)
        return self._models[key]

    def profiles(self, scenario: Scenario, folder: Path) -> Profiles | None:
        """The measured load profiles of a scenario whose paths start at `folder`, or None for synthetic loads."""
        source = scenario.loads.source
        if source == "household":  # the simulator's own model of a home's demand
            return None
        if source in PUBLIC_PROFILES:
            if source not in self._public_profiles:
                self._public_profiles[source] = PUBLIC_PROFILES[source]()
            return self._public_profiles[source]
        key = (source, folder, scenario.loads.file_options.model_dump_json())
        if key not in self._profile_files:
            self._profile_files[key] = _read_profile_file(scenario, folder)
        return self._profile_files[key]


def _read_model(feeder: Feeder, folder: Path) -> Model | SurveyedExport:
    if isinstance(feeder, str):
        return find_model(feeder, folder)
    if isinstance(feeder, GeneratedFeeder):
        return generated_model(feeder)
    if isinstance(feeder, UtilityFeeder):
        return utility_model(feeder)
    from feederproof.harness.execution.recorded_files import read_surveyed_export  # pandas and Arrow are slow to load.

    return read_surveyed_export(feeder, folder)


def _read_profile_file(scenario: Scenario, folder: Path) -> Profiles:
    # pandas and Arrow are slow to load.
    from feederproof.harness.simulation.injections.profile_file import read_profiles

    loads = scenario.loads
    file = find_file(folder, loads.source)
    if file is None:
        raise FeederproofError(
            f"loads.source: there is no file {folder / loads.source}, and the built-in sources are "
            f"{short_list(['household', *PUBLIC_PROFILES])}."
        )
    try:
        return read_profiles(file, loads.file_options)
    except FeederproofError as error:
        message = str(error)
        names_a_flag = " --" in message  # The reader's advice is written for the command line.
        if names_a_flag:
            message += " In a scenario, these flags are keys under [loads.file_options]."
        raise FeederproofError(message) from None
