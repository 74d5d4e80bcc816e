"""A Markdown page of a run's figures, beside the reference figures that its scenarios give."""

from collections.abc import Sequence
from pathlib import Path

from feederproof.harness.files.atomic import write_text
from feederproof.harness.report.markdown import escaped, table
from feederproof.harness.report.summaries import calibration, grouped
from feederproof.harness.report.wording import figure
from feederproof.harness.results import Result, Run, show

_PREFACE = """\
# Results

`feederproof tables RESULTS.json --out FILE` writes this page from a run; do not edit it. Each table is a scenario, and
`feederproof run NAME` repeats it. Error is (false + missing edges) / true edges, in percent: the mean over the seeds,
\u00b1 the standard deviation where they differ. A reference figure counts as reproduced if ours lies within
one point or a fifth of it, whichever is more.
"""
_PAPERS_CORRELATIONS = {("64", "b"): (0.4956, 0.9996, 0.5332), ("66", "c"): (0.9526, 0.5479, 1.0)}  # with bus 65
_EXTRAS = {"healthy_error_percent": "Error among the others", "transformer_percent": "Transformers %"}


def write_tables(run: Run, path: Path) -> None:
    lines = [_PREFACE]
    for suite, results in grouped(
        run.results, lambda result: result.scenario.partition("/")[0] if "/" in result.scenario else ""
    ).items():
        lines += [f"## {escaped(suite.capitalize() or 'Other')}", ""]
        for scenario, own in grouped(results, lambda result: result.scenario).items():
            if not any(result.metrics for result in own) and all(result.held for result in own):
                lines += [
                    f"### {escaped(scenario)}",
                    "",
                    f"Held on {own[0].repeats:,} draws from seed {own[0].seed}.",
                    "",
                ]
                continue
            seeds = f"Seeds: {own[0].repeats:,}, from {own[0].seed}."
            lines += [
                f"### {escaped(scenario)}",
                "",
                f"{escaped(own[0].description)} {seeds}".strip(),
                "",
                *_table(own),
            ]
            notes = [r.reference.note for r in own if r.reference and reproduced(r) != "yes"]
            notes += [result.message for result in own if result.status != "passed"]
            lines += [f"{escaped(note)}\n" for note in dict.fromkeys(notes) if note]
            lines += _correlations() if scenario == "paper/diagnostics" else []
        for estimator, found in calibration(results).items():
            rows = [
                (f"{b.start:g}", f"{b.edges:,}", f"{b.stated_percent:.1f}", f"{b.right_percent:.1f}")
                for b in found.bins
                if b.edges
            ]
            lines += [f"### Confidence of {escaped(estimator)} in {escaped(suite or 'these')}", "", found.summary, ""]
            lines += table(("Confidence from", "Edges", "Stated %", "Right %"), rows) if len(rows) > 4 else []
    write_text(path, "\n".join(lines))


def reproduced(result: Result) -> str:
    if result.reference is None or "error_percent" not in result.metrics:
        return ""
    ours, theirs = result.metrics["error_percent"], result.reference.error_percent
    return "yes" if abs(ours - theirs) <= max(1, theirs / 5) else f"no, {'lower' if ours < theirs else 'higher'}"


def _table(results: Sequence[Result]) -> list[str]:
    keys = list(results[0].point)
    if (
        len(keys) > 1
        and "meters.buses" not in keys
        and len({r.estimator for r in results}) == 1
        and not any(r.reference for r in results)
    ):
        return _grid(results, keys)
    columns = {key.rpartition(".")[2]: [show(result.point[key]) for result in results] for key in keys}
    columns |= {
        "Estimator": [r.estimator for r in results],
        "Error": [figure(r, "error_percent") if r.metrics else r.status for r in results],
        "Worst": [
            f"{r.spread['error_percent'].worst:.2f}" if r.repeats > 1 and "error_percent" in r.spread else "-"
            for r in results
        ],
        "Phases %": [figure(r, "phase_percent", spread=False) for r in results],
        **{title: [figure(r, metric) for r in results] for metric, title in _EXTRAS.items()},
        "Reference": [f"{r.reference.error_percent:g}" if r.reference else "-" for r in results],
        "Reproduced": [reproduced(r) or "-" for r in results],
    }
    sizes = [r.feeder for r in results if r.feeder]
    if len(sizes) == len(results) and "meters.buses" in keys:
        columns["Metered, merged, dropped"] = [f"{s.metered_buses}, {s.merged_buses}, {s.dropped_buses}" for s in sizes]
    if "meters.phasors" in keys or "prior.split" in keys:  # The paper times these.
        columns["Seconds, beside other work"] = [f"{r.seconds.get('estimate', 0) / r.repeats:.2f}" for r in results]
    shown = {title: cells for title, cells in columns.items() if set(cells) != {"-"}}
    return table(list(shown), zip(*shown.values(), strict=True))


def _grid(results: Sequence[Result], keys: list[str]) -> list[str]:
    """One estimator's mean error, with the last swept key across."""
    across, name = list(dict.fromkeys(show(result.point[keys[-1]]) for result in results)), keys[-1].rpartition(".")[2]
    rows = grouped(results, lambda result: tuple(show(result.point[key]) for key in keys[:-1]))
    header = [*(key.rpartition(".")[2] for key in keys[:-1]), f"{name} = {across[0]}", *across[1:]]
    phases = min((result.metrics.get("phase_percent", 0) for result in results), default=0)
    cells = [[*row, *(figure(result, "error_percent", spread=False) for result in own)] for row, own in rows.items()]
    return [
        *table(header, cells),
        f"Mean error of {escaped(results[0].estimator)}. Phases: {phases:.2f}% or more in every cell.",
        "",
    ]


def _correlations() -> list[str]:
    """The paper's table of correlations with bus 65 is no score, so it is worked out here."""
    from feederproof.harness.diagnostics import diagnostics
    from feederproof.harness.execution.plan import find_cases, plan

    found = diagnostics(plan(find_cases(["paper/diagnostics"]))[0].trials[0])
    pairs = {(bus, phase, parent): values for bus, phase, parent, values in found.phase_correlations}
    ours = {("64", "b"): [pairs["65", phase, "64"][1] for phase in "abc"], ("66", "c"): pairs["66", "c", "65"]}
    rows = []
    for (bus, phase), theirs in _PAPERS_CORRELATIONS.items():
        own = [value or 0.0 for value in ours[bus, phase]]
        cells = (f"{x:.4f} ({y:.4f})" for x, y in zip(own, theirs, strict=True))
        rows.append([bus + phase, *cells, "yes" if "abc"[own.index(max(own))] == phase else "no"])
    a, b, c = (sum(own) / len(own) for own in zip(*found.breakdown, strict=True))
    return [
        *table(("Correlation (the paper's)", "65a", "65b", "65c", "Own phase is highest"), rows),
        f"Mean information in the terms A (magnitudes), B and C (angles): {a:.2f}, {b:.2f} and {c:.2f} nats. "
        f"The paper finds A far the largest: {'reproduced' if a > 2 * max(b, c) else 'not reproduced'}.",
        "",
    ]
