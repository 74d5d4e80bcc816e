"""The limits of a check, and which of them its metrics break."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from feederproof.errors import suggest
from feederproof.harness.files.results import METRICS, Outcome
from feederproof.harness.scenario.schema import Check

# key -> the metric that it bounds, and whether it applies to the worst repeat rather than the mean
_FIXED = {
    "max_error_percent": ("error_percent", True),
    "max_mean_error_percent": ("error_percent", False),
    "max_healthy_error_percent": ("healthy_error_percent", False),
    "min_exact_percent": ("exact_percent", False),
    "min_phase_percent": ("phase_percent", True),
    "min_mean_phase_percent": ("phase_percent", False),
    "min_transformer_percent": ("transformer_percent", False),
}
_RATIO = "max_error_ratio"
_ROUNDING = 1e-9


class Breach(NamedTuple):
    key: str
    metric: str
    text: str


def limits_of(check: Check) -> dict[str, float]:
    """Every limit that is set, by its key in the scenario."""
    limits = {key: getattr(check, key) for key in (*_FIXED, _RATIO)}
    limits |= {f"{side}.{metric}": limit for side in ("min", "max") for metric, limit in getattr(check, side).items()}
    return {key: limit for key, limit in limits.items() if limit is not None}


def breaches(
    check: Check, means: dict[str, float], worst: dict[str, float], rival: Sequence[Outcome], repeats: int
) -> Iterator[Breach]:
    """`rival` are the outcomes of `check.relative_to`. A limit on a metric that has no value is broken."""
    for key, limit in limits_of(check).items():
        if key == _RATIO:
            yield from (Breach(key, "error_percent", text) for text in _beyond_ratio(check, limit, means, rival))
            continue
        metric, on_worst = _FIXED.get(key) or (key[len("min.") :], False)
        if metric not in means:
            cause = "the estimator or the scenario does not give it, or it would be a share of nothing"
            yield Breach(key, metric, f"{key} is set, but there is no {metric}: {cause}.{_misspelt(metric, means)}")
            continue
        value = worst[metric] if on_worst else means[metric]
        if _exceeds(value, limit) if key.startswith("max") else _exceeds(limit, value):
            which = "" if repeats == 1 else " in the worst repeat" if on_worst else f" over {repeats} repeats"
            yield Breach(key, metric, f"{metric} is {value:.4g}{which}; {key} = {limit:g}.")


def _misspelt(metric: str, means: dict[str, float]) -> str:
    """No other metric is suggested for one that exists, and only lacks a value."""
    return "" if metric in METRICS else suggest(metric, [*means, *METRICS])


def _beyond_ratio(check: Check, ratio: float, means: dict[str, float], rival: Sequence[Outcome]) -> Iterator[str]:
    if not all("error_percent" in metrics for metrics in (means, *(outcome.metrics for outcome in rival))):
        yield f"{_RATIO} needs a tree from both this check and {check.relative_to}."
        return
    ours, theirs = means["error_percent"], fmean(outcome.metrics["error_percent"] for outcome in rival)
    if _exceeds(ours, ratio * theirs):
        yield f"error_percent is {ours:.4g} against {theirs:.4g} for {check.relative_to}; {_RATIO} = {ratio:g}."


def _exceeds(value: float, limit: float) -> bool:
    return value - limit > _ROUNDING
