"""Audit a whole territory: split its export by feeder in one pass, and audit each feeder in a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from feederproof.errors import FeederproofError, count_and_noun, short_list
from feederproof.estimators.contract import Readings
from feederproof.harness.execution import journal
from feederproof.harness.execution.dispatch import Watcher, Workers, run_jobs
from feederproof.harness.execution.job import Job, Progress
from feederproof.harness.files.fingerprint import digest, source_digest
from feederproof.harness.files.head_file import with_head
from feederproof.harness.files.records.id_spelling import match_spellings
from feederproof.harness.files.records.table import RecordsTable, refuse_faults
from feederproof.harness.files.results import Outcome
from feederproof.harness.files.scratch import scratch_folder
from feederproof.harness.files.splitting import Export, FeederReadings, FeederRows, export_fingerprint, split_export
from feederproof.harness.files.tables.column_report import column_use_notes
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.work_list.head_end import Item
from feederproof.harness.work_list.inputs import join_inputs
from feederproof.harness.work_list.verified import VerifiedValues
from feederproof.harness.workflows.feeder_audit import AuditRequest, report_on_feeder
from feederproof.harness.workflows.territory_report import TerritoryReport, report_as_texts

_FEEDER_SECONDS = 3600


class Territory:
    """The inputs of an audit whose records name several feeders."""

    def __init__(
        self,
        meters: Export,
        file_options: FileOptions,
        records: RecordsTable,
        verified: VerifiedValues,
        request: AuditRequest,
        head_readings: Readings | None,
    ) -> None:
        refuse_faults(records.name, records.faults)
        self._meters = meters
        self._file_options = file_options
        self._verified = verified
        self._request = request
        self._records = _with_verified_feeders(records, verified)
        self._records_of_feeder = self._records.by_feeder()
        self._notes = list(records.notes)
        self._head_of_feeder: dict[str, Readings] = {}
        if head_readings:
            self._head_of_feeder, head_notes = head_meters_by_feeder(head_readings, list(self._records_of_feeder))
            self._notes += head_notes

    def audit(
        self, earlier_findings: Sequence[Item] | None, folder: Path | None, workers: Workers, watch: Watcher
    ) -> dict[str, Any]:
        """Return the territory's document, and write its files if there is a `folder`.

        A feeder that cannot be audited stops no other. One that an interrupted audit had finished is not audited again.
        """
        feeder_of_key = self._journal_keys()
        outcomes = self._audit_feeders(feeder_of_key, workers, watch)
        report = TerritoryReport(outcomes, self._records, self._verified, self._request, earlier_findings)
        document = report.document(self._notes)
        if folder:
            report.write(folder, document)
        journal.forget(feeder_of_key)
        return document

    def _journal_keys(self) -> dict[str, str]:
        """Each feeder by its key.

        A key covers what the records were read to say, so it changes with a header or a flag as well as with a cell.
        """
        common = digest(
            source_digest(), export_fingerprint(self._meters), self._file_options.model_dump(), self._request
        )
        feeder_of_key = {}
        for feeder, records in self._records_of_feeder.items():
            head = _array_hashes(self._head_of_feeder.get(feeder))
            verified = sorted(self._verified.for_meters(records.meters).values.items())
            key = digest(common, feeder, records.meters, records.phases, records.uses, records.crs, head, verified)
            feeder_of_key[key] = feeder
        return feeder_of_key

    def _audit_feeders(self, feeder_of_key: Mapping[str, str], workers: Workers, watch: Watcher) -> dict[str, Outcome]:
        """Return the outcome of each feeder, in the order of their names."""
        # Splitting the export takes long, so the feeders that are finished are left out before any job is made.
        outcomes = journal.recall(feeder_of_key)
        resumed = len(outcomes)
        waiting = {key: feeder for key, feeder in feeder_of_key.items() if key not in outcomes}
        watch(resumed, len(feeder_of_key))
        if waiting:
            with scratch_folder() as scratch:
                jobs = self._jobs(waiting, scratch)
                new_outcomes = run_jobs(jobs, workers, lambda done, _: watch(resumed + done, len(feeder_of_key)))
            outcomes |= new_outcomes.by_key
        if resumed:
            self._notes.append(f"Resumed: kept {count_and_noun(resumed, 'feeder')} of an interrupted audit.")
        return {feeder_of_key[key]: outcomes[key] for key in sorted(outcomes, key=lambda key: feeder_of_key[key])}

    def _jobs(self, feeder_of_key: Mapping[str, str], scratch: Path) -> list[Job]:
        """Split the export into `scratch`, and return a job for each of these feeders, the largest first."""
        feeder_of_meter = {meter: record.feeder for meter, record in self._records.meters.items() if record.feeder}
        feeders = set(feeder_of_key.values())
        parts = split_export(self._meters, self._file_options, feeder_of_meter, feeders, scratch, self._notes)

        def meter_count(key: str) -> int:
            return len(self._records_of_feeder[feeder_of_key[key]].meters)

        jobs = []
        for key in sorted(feeder_of_key, key=meter_count, reverse=True):
            feeder = feeder_of_key[key]
            records = self._records_of_feeder[feeder]
            request = self._request._replace(
                input_names={**self._request.input_names, "feeder": feeder},
                # The feeders share the territory's self-test in proportion to their meters.
                self_test_errors=self._request.self_test_errors * len(records.meters) / len(feeder_of_meter),
            )
            head = self._head_of_feeder.get(feeder)
            verified = self._verified.for_meters(records.meters)
            function = partial(_audit_feeder, parts[feeder], head, records, verified, request)
            jobs.append(Job(key, function, _FEEDER_SECONDS))
        return jobs


def _with_verified_feeders(records: RecordsTable, verified: VerifiedValues) -> RecordsTable:
    """A meter that a crew has seen on another feeder is audited with that one."""
    feeders = {(kind, meter): value for (kind, meter), value in verified.values.items() if kind == "feeder"}
    return replace(records, meters=VerifiedValues(feeders).apply_to(records.meters))


def head_meters_by_feeder(heads: Readings, feeders: Sequence[str]) -> tuple[dict[str, Readings], list[str]]:
    """Return the readings of each feeder's head meter, and notes for the user.

    The head meters must be named like the feeders, but may differ in case or in leading zeros.
    """
    feeder_spelling = match_spellings(set(heads.channels), set(feeders))
    by_feeder = {}
    for meter in heads.channels:
        feeder = feeder_spelling.get(meter, meter)
        by_feeder[feeder] = replace(heads.of_buses([meter]), notes=())
    if by_feeder.keys().isdisjoint(feeders):
        raise FeederproofError(
            f"--head: its meters ({short_list(by_feeder, 3)}) are not named like the feeders "
            f"({short_list(feeders, 3)})."
        )
    notes = list(heads.notes)
    without_head = [feeder for feeder in feeders if feeder not in by_feeder]
    if without_head:
        notes.append(
            f"No head meter is named like {count_and_noun(len(without_head), 'feeder')}: {short_list(without_head)}."
        )
    return by_feeder, notes


def _array_hashes(head: Readings | None) -> list[str | None]:
    if not head:
        return []
    arrays = (head.times, head.voltage, head.kw, head.kvar)
    return [None if array is None else sha256(array.tobytes()).hexdigest() for array in arrays]


def _audit_feeder(
    export_part: FeederRows | FeederReadings,
    head: Readings | None,
    records: RecordsTable,
    verified: VerifiedValues,
    request: AuditRequest,
    threads: int,
    progress: Progress,
) -> Outcome:
    """The job of one feeder. The outcome's notes are those of the reader that are particular to this feeder."""
    # One thread, so that the rounding, and with it every finding, is the same however the work is shared out.
    with threadpool_limits(1):
        readings = export_part.read()
        if head:
            readings = with_head(readings, head)
        inputs = join_inputs(readings, records.with_meter_spellings(readings.channels), None, verified)
        texts = report_as_texts(report_on_feeder(inputs, request))
    column_notes = column_use_notes(readings.columns) if readings.columns else []
    reader_notes = readings.notes[1:]  # The first only sums up what was read.
    return Outcome(files=texts, notes=[note for note in reader_notes if note not in column_notes])
