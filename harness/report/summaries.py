"""Figures that span several results: calibration, and the ranking of estimators."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from statistics import fmean, stdev
from typing import NamedTuple, TypeVar

from feederproof.estimators.contract import SURE
from feederproof.harness.files.results import CALIBRATIONS, CONFIDENCE_BINS, Result
from feederproof.harness.report.wording import percent_text
from feederproof.harness.scoring.calibration import pooled

K = TypeVar("K", bound=Hashable)
_RANKED = (
    "error_percent",
    "phase_percent",
    "triplet_percent",
    "transformer_precision_percent",
    "transformer_recall_percent",
    "phase_recall_percent",
    "false_findings_per_1000_meters",
)


def grouped(results: Iterable[Result], key: Callable[[Result], K]) -> dict[K, list[Result]]:
    groups: dict[K, list[Result]] = {}
    for result in results:
        groups.setdefault(key(result), []).append(result)
    return groups


class Bin(NamedTuple):
    start: float
    answers: int
    right: int
    confidence: float  # summed

    @property
    def stated_percent(self) -> float:
        return 100 * self.confidence / self.answers

    @property
    def right_percent(self) -> float:
        return 100 * self.right / self.answers


class Calibration(NamedTuple):
    estimator: str
    what: str  # edges, label changes or findings
    bins: list[Bin]  # those with an answer

    @property
    def summary(self) -> str:
        total, sure = sum(row.answers for row in self.bins), [row for row in self.bins if row.start >= SURE]
        count, right = sum(row.answers for row in sure), sum(row.right for row in sure)
        text = f"{count:,} of {total:,} {self.what} ({100 * count / total:.1f}%) were given {SURE} or more"
        return f"{text}, and {percent_text(100 * right / count)}% of those are right." if count else f"{text}."


def calibrations(results: Sequence[Result]) -> Iterator[Calibration]:
    """For each kind of answer and each estimator, over all the results that state confidences in it."""
    for what, field in CALIBRATIONS.items():
        for estimator, stating in grouped(results, lambda r: r.estimator).items():
            total = pooled(bins for r in stating if (bins := getattr(r, field)))
            if filled := [Bin(start, *row) for start, row in zip(CONFIDENCE_BINS, total, strict=False) if row[0]]:
                yield Calibration(estimator, "label changes" if what == "labels" else what, filled)


class Rank(NamedTuple):
    place: int
    estimator: str
    error_percent: float | None
    phase_percent: float | None
    seconds: float  # per estimate
    difference: str = ""  # from the first, in words


def rankings(results: Sequence[Result]) -> dict[str, list[Rank]]:
    """By scenario, over the sweep points at which every estimator answered: the least error first, then phases."""
    found = {}
    for scenario, scored in grouped([r for r in results if r.metrics], lambda r: r.scenario).items():
        estimators = {result.estimator for result in scored}
        points = [point for point in grouped(scored, lambda r: r.setting).values() if len(point) == len(estimators)]
        if len(estimators) < 2 or not points:
            continue
        rows = [
            Rank(
                0,
                name,
                _mean(rs, "error_percent"),
                _mean(rs, "phase_percent"),
                fmean(r.seconds.get("estimate", 0) / r.repeats for r in rs),
            )
            for name, rs in grouped((result for point in points for result in point), lambda r: r.estimator).items()
        ]
        merits = sorted(map(_merit, rows))
        first, *others = sorted(row._replace(place=merits.index(_merit(row)) + 1) for row in rows)
        found[scenario] = [
            first,
            *(row._replace(difference=_difference(points, row.estimator, first.estimator)) for row in others),
        ]
    return found


def _difference(points: Sequence[Sequence[Result]], estimator: str, first: str) -> str:
    """The paired difference, with Student's 95% interval.

    The points of a sweep share their seeds, so a seed counts once.
    """
    pairs = [[next(r for r in point if r.estimator == name) for name in (estimator, first)] for point in points]
    trials = [(a.seed + k, *both) for a, b in pairs for k, both in enumerate(zip(a.trials, b.trials, strict=False))]
    shared = [name for name in _RANKED if trials and all(name in mine and name in theirs for _, mine, theirs in trials)]
    if not shared:
        return ""
    metric = next((name for name in shared if any(mine[name] != theirs[name] for _, mine, theirs in trials)), None)
    if metric is None:
        seeds = len({seed for seed, _, _ in trials})
        where = "the one seed" if seeds == 1 else "both seeds" if seeds == 2 else f"all {seeds:,} seeds"
        return f"Equal on {where}, in {', '.join(map(_worded, shared))}."
    by_seed: dict[int, list[float]] = {}
    for seed, mine, theirs in trials:
        by_seed.setdefault(seed, []).append(mine[metric] - theirs[metric])
    differences = list(map(fmean, by_seed.values()))
    mean, seeds = fmean(differences), len(differences)
    text = f"{mean:+.2f} {'points of ' * metric.endswith('_percent')}{_worded(metric)}"
    if seeds < 2:
        return f"{text}. One seed is too few to tell them apart."
    from scipy.special import stdtrit

    half = stdtrit(seeds - 1, 0.975) * stdev(differences) / seeds**0.5
    text += f", 95% interval {mean - half:+.2f} to {mean + half:+.2f}, over {seeds} seeds."
    # Equal differences give an interval of no width, and only a sign test can judge them.
    apart = abs(mean) > half and (half > 1e-9 or 0.5 ** (seeds - 1) < 0.05)
    return text if apart else f"{text} The seeds are too few to tell them apart."


def _worded(metric: str) -> str:
    return metric.removesuffix("_percent").replace("_", " ").replace("1000", "1,000")


def _mean(results: Sequence[Result], metric: str) -> float | None:
    return fmean(r.metrics[metric] for r in results) if all(metric in r.metrics for r in results) else None


def _merit(row: Rank) -> tuple[float, float]:
    return float("inf") if row.error_percent is None else round(row.error_percent, 9), -round(row.phase_percent or 0, 9)
