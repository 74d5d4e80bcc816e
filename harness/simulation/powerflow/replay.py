"""The keys that a scenario on a Spanish feeder may not have."""

from feederproof.errors import FeederproofError
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.feeder.model import Model


def require_replayable(model: Model, scenario: Scenario) -> None:
    """Refuse what the record cannot give, rather than pass it over."""
    physics = scenario.model_dump(
        include={"controls", "loads", "pv", "source", "switches", "change"}, exclude_defaults=True
    )
    unmet = [
        *physics,
        *(
            f"meters.{key}"
            for key in ("phasors", "power", "foreign_percent", "bad_joints")
            if getattr(scenario.meters, key)
        ),
    ]
    if unmet or scenario.time.minutes != 60 or scenario.time.days > 20:
        raise FeederproofError(
            f"{model.name} is a record of 480 voltage magnitudes, taken as 20 hourly days. "
            + (f"Remove {', '.join(unmet)}." if unmet else 'Set time.step = "1h" and time.days to 20 or fewer.')
        )
