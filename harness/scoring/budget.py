"""What the audit must keep to over the nightly's drawn utilities."""

from feederproof.harness.files.results import Bins, Tally
from feederproof.harness.scoring.calibration import sure_counts

MIN_DRAWS = 100  # With fewer, one bad draw would break every limit.
_FALSE_PER_1000 = 2
_SURE_RIGHT_PERCENT = 98
_FEW_ACCUSED, _FEW_ACCUSED_PERCENT = 3, 3  # meters in one draw, whichever is more
_OVER_BUDGET_PERCENT = 1  # of the draws


def is_over_budget(findings: Bins, meters: float) -> bool:
    sure, right = sure_counts(findings)
    false = sure - right
    return false > _FEW_ACCUSED and 100 * false > _FEW_ACCUSED_PERCENT * meters


def limits_over(draws: int) -> dict[str, float]:
    """As a result records them."""
    limits: dict[str, float] = {
        "max_sure_false_per_1000_meters": _FALSE_PER_1000,
        "min_sure_findings_right_percent": _SURE_RIGHT_PERCENT,
        "max_draws_over_budget_percent": _OVER_BUDGET_PERCENT,
    }
    return limits if draws >= MIN_DRAWS else {}


def broken_limits(tally: Tally) -> list[str]:
    sure, right = sure_counts(tally.calibration)
    limits = {
        f"{sure - right:,} sure findings are false, over {_FALSE_PER_1000} per 1,000 meters.": (
            1000 * (sure - right) > _FALSE_PER_1000 * tally.meters
        ),
        f"Under {_SURE_RIGHT_PERCENT}% of the sure findings are right.": 100 * right < _SURE_RIGHT_PERCENT * sure,
        f"{tally.over_budget} draws, over {_OVER_BUDGET_PERCENT}%, have many false findings.": (
            100 * tally.over_budget > _OVER_BUDGET_PERCENT * tally.draws
        ),
    }
    return [text for text, broken in limits.items() if broken and limits_over(tally.draws)]
