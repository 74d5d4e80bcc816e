"""The leaderboard's tables and charts, which are the same in the terminal and in every report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from feederproof.errors import count_and_noun
from feederproof.harness.files.results import Difference, Result, Run, Standing, format_sweep_value
from feederproof.harness.report.charts import BLUE, Figure, axis, dashed_vertical_line
from feederproof.harness.report.escaping import plotly_text
from feederproof.harness.report.grouping import by_sweep_point, group_by
from feederproof.harness.report.run_charts import precision_recall_chart
from feederproof.harness.report.wording import percent_text
from feederproof.harness.scoring.leaderboard import UNCHANGED

LEADERBOARD_GUIDE = (
    "Every estimator gets the same simulated readings and records. Each metric is pooled over the trials of its track, "
    "so that every meter or edge has the same weight. Brackets hold 95% intervals over the trials' seeds. Where the "
    "interval of a difference includes zero, these trials do not tell the two estimators apart. The estimator named "
    "unchanged returns the records as they are."
)


class RankingMetric(NamedTuple):
    """How a track is presented when this metric ranks it."""

    title: str
    meaning: str
    finding_kind: str | None  # of the findings that get a precision-recall chart
    other_columns: dict[str, str]  # the title of each other metric in the table


_RANKING_METRICS = {
    "error_percent": RankingMetric(
        title="Error %",
        meaning=(
            "the false and missing edges, as a percentage of the true edges. "
            "Lower is better, and no edges at all give 100"
        ),
        finding_kind=None,
        other_columns={"exact_percent": "Exact trials %"},
    ),
    "phase_percent": RankingMetric(
        title="Phases right %",
        meaning="the percentage of meters whose phases are all right in the answer. Higher is better",
        finding_kind="phase",
        other_columns={"phase_recall_percent": "Recall %", "phase_precision_percent": "Precision %"},
    ),
    "grouped_percent": RankingMetric(
        title="On the right transformer %",
        meaning="the percentage of meters that the answer groups with their true service transformer. Higher is better",
        finding_kind="transformer",
        other_columns={"transformer_recall_percent": "Recall %", "transformer_precision_percent": "Precision %"},
    ),
}


@dataclass(frozen=True)
class Track:
    """One track of the leaderboard."""

    name: str
    standings: list[Standing]  # the best first
    results: list[Result]  # of each case and estimator

    @property
    def metric(self) -> RankingMetric:
        """The metric that ranks the estimators."""
        return _RANKING_METRICS[self.standings[0].ranked_by]

    @property
    def caption(self) -> str:
        """The text above the table, which warns if `--set` changed the track."""
        best = self.standings[0]
        caption = f"{count_and_noun(best.trials, 'trial')}, ranked by {self.metric.meaning}."
        if best.settings:
            caption += f" This run changed the track ({best.settings}), so it is not comparable with others."
        return caption

    @property
    def remarks(self) -> list[str]:
        """A remark on each estimator that left trials unanswered. A remark may have several lines."""
        remarks = []
        for standing in self.standings:
            if standing.unanswered:
                verb = "counts" if standing.unanswered == 1 else "count"
                remarks.append(
                    f"{standing.estimator} gave no answer in {count_and_noun(standing.unanswered, 'trial')}, which "
                    f"{verb} as no change. The first reason: {standing.first_reason}"
                )
        return remarks

    def standings_table(self) -> tuple[list[str], list[list[str]]]:
        """Return a header and a row for each estimator."""
        header = [
            "Rank",
            "Estimator",
            self.metric.title,
            "Against the first",
            "Against unchanged",
            *self.metric.other_columns.values(),
            "CPU seconds",
            "Not answered",
        ]
        return header, [self._standing_row(standing) for standing in self.standings]

    def _standing_row(self, standing: Standing) -> list[str]:
        metrics = standing.metrics
        return [
            str(standing.rank),
            standing.estimator,
            percent_text(metrics[standing.ranked_by]) + _interval_text(standing.interval, ".1f"),
            "-" if standing is self.standings[0] else _difference_text(standing.against_first),
            "-" if standing.estimator == UNCHANGED else _difference_text(standing.against_unchanged),
            *(f"{metrics[name]:.1f}" if name in metrics else "-" for name in self.metric.other_columns),
            f"{standing.cpu_seconds:.1f}",
            str(standing.unanswered),
        ]

    def cases_table(self) -> tuple[list[str], list[list[str]]]:
        """Return a header and a row for each case, with each estimator's value of the ranking metric.

        An asterisk marks a value that includes trials without an answer, which are scored as `unchanged` was.
        """
        ranked_by = self.standings[0].ranked_by
        estimators = [standing.estimator for standing in self.standings]
        rows = []
        for case_results in by_sweep_point(self.results).values():
            cells = {}
            for result in case_results:
                mark = "*" if result.status == "unanswered" else ""
                cells[result.estimator] = percent_text(result.metrics[ranked_by]) + mark
            case = ", ".join(map(format_sweep_value, case_results[0].point.values())) or "as written"
            rows.append([case, *(cells.get(estimator, "-") for estimator in estimators)])
        return ["Case", *estimators], rows

    def charts(self) -> list[Figure]:
        """Return the chart of the ranking, and one of precision against recall if there are findings."""
        figures = [_ranking_chart(self)]
        if self.metric.finding_kind:
            figures.append(precision_recall_chart(self.name, self.results, self.metric.finding_kind))
        return [figure for figure in figures if figure.traces]


def tracks(run: Run) -> list[Track]:
    """Return the tracks of a run's leaderboard. An ordinary run has none."""
    run_tracks = []
    for name, standings in group_by(run.leaderboard, lambda standing: standing.track).items():
        results = [result for result in run.results if result.scenario == name]
        run_tracks.append(Track(name, standings, results))
    return run_tracks


def results_outside_tracks(run: Run) -> list[Result]:
    """Return the results that the leaderboard does not sum up."""
    track_names = {standing.track for standing in run.leaderboard}
    return [result for result in run.results if result.scenario not in track_names]


def _interval_text(interval: tuple[float, float] | None, number_format: str) -> str:
    if interval is None:
        return ""
    low, high = interval
    return f" [{low:{number_format}}, {high:{number_format}}]"


def _difference_text(difference: Difference) -> str:
    return f"{difference.points:+.2f}{_interval_text(difference.interval, '+.1f')}"


def _ranking_chart(track: Track) -> Figure:
    estimators = [standing.estimator for standing in track.standings]
    values = [standing.metrics[standing.ranked_by] for standing in track.standings]
    dots = {
        "x": values,
        "y": [plotly_text(estimator) for estimator in estimators],
        "error_x": _error_bars(track.standings),
        "mode": "markers",
        "marker": {"color": BLUE, "size": 10},
    }
    unchanged_value = values[estimators.index(UNCHANGED)]
    layout = {
        "xaxis": axis(track.metric.title),
        "yaxis": axis("Estimator", type="category", autorange="reversed"),
        "shapes": [dashed_vertical_line(unchanged_value)],
    }
    caption = "The pooled value and its 95% interval. The dashed line marks the unchanged records."
    return Figure(f"{track.name}: ranking", [dots], layout, caption)


def _error_bars(standings: Sequence[Standing]) -> dict[str, object]:
    lengths_above = []
    lengths_below = []
    for standing in standings:
        value = standing.metrics[standing.ranked_by]
        low, high = standing.interval or (value, value)
        lengths_above.append(high - value)
        lengths_below.append(value - low)
    return {"array": lengths_above, "arrayminus": lengths_below, "symmetric": False, "color": BLUE}
