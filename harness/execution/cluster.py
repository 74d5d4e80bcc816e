"""Run trials on a Dask cluster. Everything a trial needs travels with it, so no disk is shared."""

import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from feederproof.errors import FeederproofError
from feederproof.harness.execution.pool import Job
from feederproof.harness.execution.trial import Trial, run_trial
from feederproof.harness.execution.user_code import files_beside
from feederproof.harness.execution.worker import Worker
from feederproof.harness.files.fingerprint import source_digest
from feederproof.harness.files.results import Outcome
from feederproof.harness.files.scratch import scratch_folder

_this_thread = threading.local()
_OTHER_VERSION = Outcome(status="error", message="A Dask worker has another version of feederproof.")


def run_on_cluster(
    address: str, batches: Sequence[Sequence[Job]], trials: Mapping[str, Trial]
) -> Generator[tuple[str, Outcome], None, None]:
    """Dask gives the batches of a worker that dies to another."""
    with _connected(address) as (client, as_completed):
        inputs: dict[tuple[int, int], Any] = {}
        sent = {}
        for batch in batches:
            first = trials[batch[0].key]
            shared = (id(first.model), id(first.profiles))
            if shared not in inputs:
                # A task, not scattered data: the scheduler can then restore it after a worker is lost.
                inputs[shared] = client.submit(bytes, pickle.dumps((first.model, first.profiles)), pure=False)
            batched = [trials[job.key] for job in batch]
            light = [(t.scenario, t.seed, t.check, t.draw, files_beside(t.check, t.folder)) for t in batched]
            sent[client.submit(_run_batch, inputs[shared], pickle.dumps(light), source_digest(), pure=False)] = batch
        for future in as_completed(list(sent)):
            batch = sent.pop(future)
            try:
                outcomes = future.result()
            except Exception as error:
                outcomes = [Outcome(status="crashed", message=f"The cluster lost this case: {error!r}")] * len(batch)
            yield from zip((job.key for job in batch), outcomes, strict=True)


def run_jobs_on_cluster(address: str, jobs: Sequence[Job]) -> Generator[tuple[str, Outcome], None, None]:
    """For jobs that carry their own inputs when pickled. Only a few are sent ahead, which bounds the memory."""
    with _connected(address) as (client, as_completed):
        waiting, keys = list(reversed(jobs)), dict[Any, str]()

        def send() -> Any:
            job = waiting.pop()
            future = client.submit(_run_job, pickle.dumps(job), source_digest(), pure=False)
            keys[future] = job.key
            return future

        running = as_completed([send() for _ in range(min(len(waiting), sum(client.nthreads().values()) + 1))])
        for future in running:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(status="crashed", message=f"The cluster lost this work: {error!r}")
            if waiting:
                running.add(send())
            yield keys.pop(future), outcome


def _run_job(job: bytes, code: str) -> Outcome:
    if code != source_digest():
        return _OTHER_VERSION
    unpacked: Job = pickle.loads(job)
    return _worker().run(unpacked.task, unpacked.seconds)


def _worker() -> Worker:
    return vars(_this_thread).setdefault("worker", Worker())


@contextmanager
def _connected(address: str) -> Iterator[tuple[Any, Callable[[list[Any]], Any]]]:
    """A client with a worker, and its `as_completed`."""
    try:
        import distributed
    except ImportError:
        raise FeederproofError('--scheduler needs Dask: pip install "feederproof[dask]".') from None
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise FeederproofError(f"--scheduler {address}: no Dask scheduler answers there ({error}).") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise FeederproofError(
                f"--scheduler {address}: no worker joined. Start one: dask worker {address}"
            ) from None
        yield client, partial(distributed.as_completed, loop=client.loop)


def _run_batch(inputs: bytes, light: bytes, code: str) -> list[Outcome]:
    (model, profiles), outcomes = pickle.loads(inputs), []
    for scenario, seed, check, draw, files in pickle.loads(light):
        if code != source_digest():
            outcomes.append(_OTHER_VERSION)
            continue
        with scratch_folder() as scratch:
            trial = Trial(scenario, model, profiles, seed, check, scratch, draw)
            task = partial(run_trial, replace(trial, folder=_unpacked(files, scratch)))
            outcomes.append(_worker().run(task, scenario.time_limit_seconds))
    return outcomes


def _unpacked(files: dict[str, bytes], scratch: Path) -> Path:
    """Write the files under a folder deep enough for paths that begin with ../ to stay in `scratch`."""
    folder = scratch.joinpath(*["in"] * max((name.count("../") for name in files), default=0))
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        file = (folder / name).resolve()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
        file.chmod(0o700)
    return folder
