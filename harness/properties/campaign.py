"""The nightly's long property profile: thousands of drawn feeders, in shards that any worker can take."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import hypothesis

from feederproof.errors import FeederproofError
from feederproof.harness.execution.pool import Job
from feederproof.harness.execution.runner import Finished, Watcher, run_jobs
from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.fingerprint import commit, digest, source_digest, versions
from feederproof.harness.files.results import Outcome, Result, Run
from feederproof.harness.properties.drawn import DrawnFeeder
from feederproof.harness.properties.misses import explained, missed, shrunk
from feederproof.harness.properties.strategy import Envelope, feeders

_SHARD = 125
_SHARD_SECONDS = 1800
_REDRAWN = "cannot carry its load, and was drawn again"  # Such notes come after the misses.


class Campaign(NamedTuple):
    scenario: str
    envelope: Envelope
    estimators: tuple[str, ...]
    share: float  # of the examples that were asked for
    min_exact_percent: float


CAMPAIGNS = (
    Campaign("properties", Envelope(), ("chow-liu", "robust"), 1, 100),
    Campaign("properties/wide", Envelope.wide(), ("robust",), 0.5, 99.5),
)


def run_campaigns(
    seed: int, examples: int, folder: Path, jobs: int | None, scheduler: str | None, watch: Watcher
) -> Finished:
    """Each miss is shrunk, explained, and saved in `folder`."""
    clock, work, keys = time.monotonic(), dict[str, Job](), dict[Campaign, list[str]]()
    for campaign in CAMPAIGNS:
        count = math.ceil(examples * campaign.share)
        for k, start in enumerate(range(0, count, _SHARD)):
            place = folder.absolute() / f"{Path(campaign.scenario).name}-{seed}-{k + 1}"
            shard = (campaign, 1000 * seed + k, min(_SHARD, count - start), place)
            key = digest(source_digest(), repr(shard))
            work[key] = Job(key, partial(_shard, *shard), _SHARD_SECONDS)
            keys.setdefault(campaign, []).append(key)
    outcomes, resumed = run_jobs(list(work.values()), jobs, scheduler, watch)
    for outcome in outcomes.values():  # A worker may be on another machine.
        for name, text in outcome.files.items():
            write_text(Path(name), text)
    results = [_result(campaign, [outcomes[key] for key in keys[campaign]], seed, examples) for campaign in keys]
    return Finished(Run(seconds=time.monotonic() - clock, results=results), {}, resumed, list(work))


def _result(campaign: Campaign, shards: list[Outcome], seed: int, examples: int) -> Result:
    drawn, misses = (round(sum(shard.metrics.get(name, 0) for shard in shards)) for name in ("drawn", "missed"))
    notes = sorted((note for shard in shards for note in shard.notes), key=lambda note: _REDRAWN in note)
    broken = next((shard for shard in shards if shard.status != "done"), None)
    held = 100 * (drawn - misses) >= campaign.min_exact_percent * drawn > 0
    return Result(
        scenario=campaign.scenario,
        estimator=" and ".join(campaign.estimators),
        status=broken.status if broken and broken.status != "done" else "passed" if held else "failed",
        # The draws differ each night, so this count is no metric to compare.
        message=broken.message
        if broken
        else " ".join([f"Exact on {drawn - misses:,} of {drawn:,} feeders.", *notes[: 3 * (not held)]]),
        notes=notes,
        description=f"{campaign.min_exact_percent:g}% of the feeders must be exact, within {campaign.envelope}.",
        seed=seed,
        repeats=drawn,
        scenario_hash=digest(repr(campaign.envelope)),
        versions=versions() | {"hypothesis": hypothesis.__version__},
        commit=commit(),
        seconds={"properties": round(sum(shard.seconds.get("properties", 0) for shard in shards), 1)},
        replay=f"feederproof nightly properties --seed {seed} --examples {examples}",
    )


def _shard(
    campaign: Campaign, seed: int, examples: int, folder: Path, threads: int, progress: Callable[[float], None]
) -> Outcome:
    clock, counts, notes = time.monotonic(), {"drawn": 0.0, "missed": 0.0}, []
    files: dict[str, str] = {}

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        derandomize=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        phases=[hypothesis.Phase.generate],
    )
    @hypothesis.given(feeders(campaign.envelope))
    def draw(feeder: DrawnFeeder) -> None:
        try:
            feeder.readings  # noqa: B018
        except FeederproofError as error:
            notes.append(f"A feeder of {len(feeder.sketch.spans)} buses {_REDRAWN}: {error}")
            hypothesis.reject()
        missing = [estimator for estimator in campaign.estimators if missed(feeder, estimator)]
        counts["drawn"] += 1
        counts["missed"] += bool(missing)
        for estimator in missing:
            small = shrunk(feeder, estimator)
            texts = small.files(folder / f"{estimator}-{counts['missed']:g}", estimator)
            files.update({str(path): text for path, text in texts.items()})
            notes.append(
                f"{estimator} misses a feeder of {len(small.sketch.spans)} buses: {explained(small, estimator)} "
                f"Replay: feederproof run {list(texts)[-1]}"
            )

    draw()
    return Outcome(metrics=counts, notes=notes, files=files, seconds={"properties": time.monotonic() - clock})
