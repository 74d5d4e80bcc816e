"""The nightly's drawn utilities: each is a job, and the worst are shrunk and saved."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from feederproof.errors import counted
from feederproof.harness.execution.plan import replay_command
from feederproof.harness.execution.pool import Job
from feederproof.harness.execution.runner import Finished, Watcher, run_jobs
from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.fingerprint import commit, digest, source_digest, versions
from feederproof.harness.files.results import Draws, Outcome, Result, Run, Tally, WorstDraw
from feederproof.harness.properties.conditions import CONDITIONS
from feederproof.harness.properties.utility import (
    DrawnUtility,
    draw_utility,
    is_solvable,
    marks,
    observed,
    scenario_text,
)
from feederproof.harness.scoring.budget import MIN_DRAWS, broken_limits, is_over_budget, limits_over
from feederproof.harness.scoring.calibration import pooled

UTILITIES, ALL = "utilities", "all draws"
_UNSOLVED = "unsolved"
_WORST = 3
_DRAW_SECONDS, _SHRINK_SECONDS = 600, 1800


def run_utilities(
    seed: int,
    count: int,
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    watch: Watcher,
    estimator: str = "audit",
) -> Finished:
    clock = time.monotonic()
    drawn, work, done, resumed = list[DrawnUtility](), list[Job](), dict[str, Outcome](), 0
    # One that cannot be solved is drawn again.
    while missing := count - sum(_UNSOLVED not in outcome.metrics for outcome in done.values()):
        drawn += [draw_utility(_chooser(seed, len(work) + k)) for k in range(missing)]
        work += [
            Job(digest(source_digest(), repr(u), estimator), partial(_tried, u, estimator), _DRAW_SECONDS)
            for u in drawn[-missing:]
        ]
        ended, recalled = run_jobs(work[-missing:], jobs, scheduler, watch)
        done, resumed = done | ended, resumed + recalled
    outcomes = [done[job.key] for job in work]
    ran = [number for number, outcome in enumerate(outcomes) if "meters" in outcome.metrics]
    broken = [number for number, outcome in enumerate(outcomes) if outcome.status != "done"]
    worst = [
        k for k in sorted(ran, key=lambda k: -outcomes[k].metrics["false"])[:_WORST] if outcomes[k].metrics["false"]
    ]
    shrinking = [
        Job(
            digest(work[k].key, "shrunk"),
            partial(_shrunk, drawn[k], estimator, outcomes[k].metrics["false"]),
            _SHRINK_SECONDS,
        )
        for k in worst
    ]
    small = run_jobs(shrinking, jobs, scheduler, lambda ended, total: None)[0]

    def replay(number: int, text: str, ending: str = "") -> str:
        write_text(file := folder / f"utility-{seed}-{number + 1}{ending}.toml", text)
        return replay_command(["feederproof", "run", str(file)])

    listed = [
        WorstDraw(
            meters=round(outcomes[k].metrics["meters"]),
            false_findings=round(outcomes[k].metrics["false"]),
            conditions=drawn[k].conditions,
            replay=replay(k, scenario_text(drawn[k], estimator)),
            causes=small[job.key].notes,
            replay_shrunk="".join(replay(k, text, "-shrunk") for text in small[job.key].files.values()),
        )
        for k, job in zip(worst, shrinking, strict=True)
    ]
    groups = {ALL: ran} | {name: [k for k in ran if name in drawn[k].conditions] for name in CONDITIONS}
    tallies = {name: _tally([outcomes[k] for k in members]) for name, members in groups.items() if members}
    failures = [
        f"Draw {k + 1}: {outcomes[k].message.splitlines()[0]} Replay: {replay(k, scenario_text(drawn[k], estimator))}"
        for k in broken
    ]
    total, redrawn = tallies.get(ALL), counted(len(work) - count, "utility", "utilities")
    breaches = " ".join(broken_limits(total)) if total else ""
    result = Result(
        scenario=UTILITIES,
        estimator=estimator,
        status=next((o.status for o in outcomes if o.status != "done"), "failed" if breaches else "passed"),
        # The draws differ each night, so these figures are no metrics to compare.
        message=" ".join(failures[:_WORST])
        if failures or not total
        else f"{counted(total.false_findings, 'false finding')} among {total.meters:,} meters. {breaches}".strip(),
        notes=failures
        + [f"No limit is held over fewer than {MIN_DRAWS} draws."] * (not limits_over(count))
        + [f"Drew again for {redrawn} with an overload."] * (len(work) > count),
        description="Feeders, loads, meters, records and changes, drawn together.",
        seed=seed,
        repeats=count,
        limits=limits_over(count),
        versions=versions(),
        commit=commit(),
        seconds={UTILITIES: round(sum(outcome.seconds.get(UTILITIES, 0) for outcome in outcomes), 1)},
        replay=f"feederproof nightly {UTILITIES} --seed {seed} --utilities {count}",
        draws=Draws(by_condition=tallies, worst=listed),
    )
    keys = [job.key for job in (*work, *shrinking)]
    return Finished(Run(seconds=time.monotonic() - clock, results=[result]), {}, resumed, keys)


def _chooser(seed: int, number: int) -> Callable[[int], int]:
    rng = np.random.default_rng([seed, number])
    return lambda count: int(rng.integers(count))


def _tried(utility: DrawnUtility, estimator: str, threads: int, progress: Callable[[float], None]) -> Outcome:
    """Its metrics are counts, which add up over the draws."""
    clock = time.monotonic()
    if not is_solvable(utility):
        return Outcome(metrics={_UNSOLVED: 1})
    found, key = marks(utility, estimator), observed(utility).key
    counts = Counter(f"planted {kind}" for kind, _ in key.planted)
    counts.update(f"found {kind}" for kind, _ in key.planted.keys() - set(found.mistakes.missed_findings))
    return Outcome(
        metrics={"meters": len(key.bus_of), "false": len(found.mistakes.false_findings), **counts},
        finding_calibration=found.finding_calibration,
        seconds={UTILITIES: time.monotonic() - clock},
    )


def _shrunk(
    utility: DrawnUtility, estimator: str, false: float, threads: int, progress: Callable[[float], None]
) -> Outcome:
    """The fewest conditions that keep half of its false findings for each meter."""
    rate = false / len(observed(utility).key.bus_of)
    small = utility.shrunk(lambda other: other.metrics(estimator)["false_findings_per_1000_meters"] >= 1000 * rate / 2)
    return Outcome(notes=small.conditions, files={"scenario": scenario_text(small, estimator)})


def _tally(outcomes: Sequence[Outcome]) -> Tally:
    total = Counter[str]()
    for outcome in outcomes:
        total.update({name: round(count) for name, count in outcome.metrics.items()})
    kinds = sorted(name.removeprefix("planted ") for name in total if name.startswith("planted "))
    return Tally(
        draws=len(outcomes),
        meters=total["meters"],
        false_findings=total["false"],
        found={kind: (total[f"found {kind}"], total[f"planted {kind}"]) for kind in kinds},
        calibration=pooled(outcome.finding_calibration for outcome in outcomes),
        over_budget=sum(is_over_budget(outcome.finding_calibration, outcome.metrics["meters"]) for outcome in outcomes),
    )
