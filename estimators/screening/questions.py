"""Which questions the readings cannot answer, given their number, their noise, and whether they include power."""

from feederproof.estimators.contract import Question, Readings
from feederproof.estimators.numerics.sampling import SECONDS_PER_DAY, step_of
from feederproof.estimators.numerics.statistics import MIN_INCREMENTS

QUESTION_WORDS: dict[Question, str] = {"phases": "phases", "transformers": "shared transformers", "wiring": "wiring"}
# A share of the voltage. Past it, voltages alone give no tree worth acting on, as the scenario field/meter-needs shows.
_MAX_NOISE_WITHOUT_POWER = 1e-4
_MIN_NOISY_INCREMENTS = 300  # to regress a neighbourhood's noisy voltages on its loads


def why_nothing_is_answered(readings: Readings, noise_level: float) -> str | None:
    """An obstacle to every question, or None."""
    increment_count = int(readings.consecutive.sum())
    if increment_count < MIN_INCREMENTS:
        return f"{increment_count + 1} readings are too few to be sure of anything"
    if noise_level and step_of(readings) >= SECONDS_PER_DAY:
        return "noisy readings a day or more apart were hardly taken at one moment"
    return None


def obstacles_by_question(readings: Readings, noise_level: float, trunk_metered: bool | None) -> dict[Question, str]:
    """The obstacles to single questions. `noise_level` is a share of the voltage."""
    obstacles = dict[Question, str]()
    if readings.kw is None:
        obstacles["transformers"] = "only roughly, without kW"
        if noise_level > _MAX_NOISE_WITHOUT_POWER:
            obstacles["wiring"] = "at this noise it needs kW and kvar"
    elif noise_level and readings.consecutive.sum() < _MIN_NOISY_INCREMENTS:
        reason = f"at this noise it needs {_MIN_NOISY_INCREMENTS} readings"
        obstacles["transformers"] = reason
        obstacles["wiring"] = reason
    if not trunk_metered:
        obstacles["wiring"] = "it needs meters on the trunk"
    return obstacles
