"""The limits of a check, and which of them its metrics break."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from feederproof.errors import did_you_mean
from feederproof.harness.files.results import METRICS, Outcome
from feederproof.harness.scenario.schema import Check


class _LimitedQuantity(NamedTuple):
    """What a limit applies to."""

    metric: str
    in_worst_repeat: bool = False  # whether it applies to the worst of the repeats, and not to their mean


# The limits that have a key of their own. Any metric's mean can also be limited, as `min.METRIC` or `max.METRIC`.
_NAMED_LIMITS = {
    "max_error_percent": _LimitedQuantity("error_percent", in_worst_repeat=True),
    "max_mean_error_percent": _LimitedQuantity("error_percent"),
    "max_healthy_error_percent": _LimitedQuantity("healthy_error_percent"),
    "min_exact_percent": _LimitedQuantity("exact_percent"),
    "min_phase_percent": _LimitedQuantity("phase_percent", in_worst_repeat=True),
    "min_mean_phase_percent": _LimitedQuantity("phase_percent"),
    "min_transformer_percent": _LimitedQuantity("transformer_percent"),
}
_RATIO_KEY = "max_error_ratio"  # limits the mean error over that of another estimator
_ROUNDING = 1e-9


class Breach(NamedTuple):
    """A limit that is broken."""

    key: str  # of the limit, in the scenario
    metric: str
    text: str  # for the user


def limits_of(check: Check) -> dict[str, float]:
    """Every limit that the check sets, by its key in the scenario."""
    limits = {key: getattr(check, key) for key in (*_NAMED_LIMITS, _RATIO_KEY)}
    limits |= {f"min.{metric}": limit for metric, limit in check.min.items()}
    limits |= {f"max.{metric}": limit for metric, limit in check.max.items()}
    return {key: limit for key, limit in limits.items() if limit is not None}


def breaches(
    check: Check, means: dict[str, float], worst: dict[str, float], rival_outcomes: Sequence[Outcome], repeats: int
) -> Iterator[Breach]:
    """Yield each limit of the check that is broken. A limit on an undefined metric is broken.

    Args:
        means: each metric's mean over the repeats.
        worst: each metric's worst value among them.
        rival_outcomes: those of the estimator that `check.relative_to` names.
    """
    for key, limit in limits_of(check).items():
        if key == _RATIO_KEY:
            metric = "error_percent"
            text = _why_ratio_is_broken(check, limit, means, rival_outcomes)
        else:
            quantity = _NAMED_LIMITS.get(key) or _LimitedQuantity(metric=key.removeprefix("min.").removeprefix("max."))
            metric = quantity.metric
            text = _why_limit_is_broken(key, limit, quantity, means, worst, repeats)
        if text:
            yield Breach(key, metric, text)


def _why_limit_is_broken(
    key: str, limit: float, quantity: _LimitedQuantity, means: dict[str, float], worst: dict[str, float], repeats: int
) -> str | None:
    metric = quantity.metric
    if metric not in means:
        cause = "the estimator or the scenario does not give it, or it would be a share of nothing"
        # No other name is suggested for a metric that exists, and only lacks a value.
        suggestion = "" if metric in METRICS else did_you_mean(metric, [*means, *METRICS])
        return f"{key} is set, but there is no {metric}: {cause}.{suggestion}"

    value = worst[metric] if quantity.in_worst_repeat else means[metric]
    is_broken = _exceeds(value, limit) if key.startswith("max") else _exceeds(limit, value)
    if not is_broken:
        return None
    if repeats == 1:
        scope = ""
    elif quantity.in_worst_repeat:
        scope = " in the worst repeat"
    else:
        scope = f" over {repeats} repeats"
    return f"{metric} is {value:.4g}{scope}; {key} = {limit:g}."


def _why_ratio_is_broken(
    check: Check, max_ratio: float, means: dict[str, float], rival_outcomes: Sequence[Outcome]
) -> str | None:
    rival_has_error = all("error_percent" in outcome.metrics for outcome in rival_outcomes)
    if "error_percent" not in means or not rival_has_error:
        return f"{_RATIO_KEY} needs a tree from both this check and {check.relative_to}."
    error = means["error_percent"]
    rival_error = fmean(outcome.metrics["error_percent"] for outcome in rival_outcomes)
    if not _exceeds(error, max_ratio * rival_error):
        return None
    return (
        f"error_percent is {error:.4g} against {rival_error:.4g} for {check.relative_to}; {_RATIO_KEY} = {max_ratio:g}."
    )


def _exceeds(value: float, limit: float) -> bool:
    return value - limit > _ROUNDING
