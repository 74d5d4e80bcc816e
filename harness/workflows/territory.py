"""Audit a whole territory: split its export by feeder in one pass, and audit each feeder in a worker."""

import json
import re
import tempfile
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from feederproof.errors import counted, some
from feederproof.estimators.contract import Finding
from feederproof.harness.audit.across import Across, across_feeders, trace_of
from feederproof.harness.execution import journal
from feederproof.harness.execution.cluster import run_jobs_on_cluster
from feederproof.harness.execution.pool import Job, run_locally
from feederproof.harness.files.fingerprint import digest, source_digest
from feederproof.harness.files.out_folder import write_folder
from feederproof.harness.files.records_file import RecordsTable, refuse_faults
from feederproof.harness.files.results import Outcome
from feederproof.harness.files.splitting import Part, fingerprint_of, split_export
from feederproof.harness.report.audit_files import FILES, VISIT_HEADER, event_lines, summary_of, visit_rows
from feederproof.harness.report.html import render
from feederproof.harness.report.spreadsheet import spreadsheet_csv
from feederproof.harness.workflows.feeder_audit import audit_feeder

_FEEDER_SECONDS = 3600
_TRACE = "trace"  # among a feeder's files, and not written


def audit_territory(
    meters: Any,
    options: Mapping[str, Any],
    table: RecordsTable,
    named: Mapping[str, Any],
    folder: Path | None,
    jobs: int | None,
    scheduler: str | None,
    watch: Callable[[float, int], None],
) -> dict[str, Any]:
    refuse_faults(table.name, table.faults)
    feeder_of = {meter: record.feeder for meter, record in table.meters.items() if record.feeder}
    tables = table.by_feeder()
    inputs = digest(source_digest(), fingerprint_of(meters), options, named, folder is not None)
    feeders, notes = {digest(inputs, name, part.rows): name for name, part in tables.items()}, list[str]()

    def start(waiting: list[str]) -> Generator[tuple[str, Outcome], None, None]:
        with tempfile.TemporaryDirectory(prefix="feederproof-", ignore_cleanup_errors=True) as scratch:
            wanted = {feeders[key] for key in waiting}
            parts = split_export(meters, options, feeder_of, wanted, Path(scratch), notes) if wanted else {}
            work = [
                Job(
                    key,
                    partial(_audit_part, parts[name], tables[name], {**named, "feeder": name}, folder is not None),
                    _FEEDER_SECONDS,
                )
                for key in sorted(waiting, key=lambda key: -len(tables[feeders[key]].meters))
                for name in [feeders[key]]
            ]
            with closing(
                run_jobs_on_cluster(scheduler, work) if scheduler else run_locally([[job] for job in work], jobs)
            ) as ended:
                yield from ended

    outcomes, resumed = journal.resume(feeders, start, lambda ended: watch(ended, len(feeders)))
    if resumed:
        notes.append(f"Resumed: kept {counted(resumed, 'feeder')} of an interrupted audit.")
    if homeless := [meter for meter in table.meters if meter not in feeder_of]:
        notes.append(f"Passed over {counted(len(homeless), 'meter')} with no feeder on record: {some(homeless)}.")
    by_name = dict(sorted((feeders[key], outcome) for key, outcome in outcomes.items()))
    with threadpool_limits(1):
        traces = {name: outcome.files.pop(_TRACE) for name, outcome in by_name.items() if _TRACE in outcome.files}
        document = _merged(by_name, across_feeders(traces, table.meters), named, notes)
    if folder:
        _write(folder, document, {feeders[key]: outcome.files for key, outcome in outcomes.items()})
    journal.forget(feeders)
    return document


def _audit_part(
    part: Part,
    table: RecordsTable,
    named: Mapping[str, Any],
    with_files: bool,
    threads: int,
    progress: Callable[[float], None],
) -> Outcome:
    # One thread, so that the rounding, and with it every finding, is the same however the work is shared out.
    with threadpool_limits(1):
        document, files, audited = audit_feeder(part.read(), table, None, named, with_files)
        return Outcome(files=files | {"audit.json": json.dumps(document, indent=1) + "\n", _TRACE: trace_of(audited)})


def _merged(
    outcomes: dict[str, Outcome], across: dict[str, Across], named: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    lists: dict[str, list[dict[str, Any]]] = {"findings": [], "doubts": [], "visits": [], "events": []}
    feeders = []
    for name, outcome in sorted(outcomes.items()):
        row: dict[str, Any] = {
            "name": name,
            "folder": _folder_of(name),
            "error": outcome.message or None,
            "meters": 0,
            "visits": 0,
            "findings": 0,
        }
        if outcome.status == "done":
            audited = across[name].added_to(json.loads(outcome.files["audit.json"]))
            row |= {
                "meters": audited["inputs"]["meter_count"],
                "visits": len(audited["visits"]),
                "findings": len(audited["findings"]),
            }
            row["remark"] = "" if audited["screening"]["can_answer"] else audited["health"][0]
            for key, items in lists.items():
                items += [item | {"feeder": name} for item in audited[key]]
        feeders.append(row)
    feeders.sort(key=lambda row: (not row["error"], -row["visits"], -row["findings"]))
    notes += [f"Feeder {row['name']} was not audited: {row['error']}" for row in feeders if row["error"]]
    surest = {key: sorted(items, key=lambda item: -item.get("confidence", 0)) for key, items in lists.items()}
    inputs = {**named, "meter_count": sum(row["meters"] for row in feeders)}
    return {"format": 1, **surest, "feeders": feeders, "inputs": inputs, "health": [], "notes": notes}


def _folder_of(feeder: str) -> str:
    """Names may differ only in case or in signs that a path cannot hold, so a hash keeps them apart."""
    return f"feeders/{re.sub(r'[^A-Za-z0-9_-]+', '_', feeder)[:40]}-{digest(feeder)[:6]}"


def _write(folder: Path, document: dict[str, Any], files: dict[str, dict[str, str]]) -> None:
    for name in (name for name in files if files[name]):
        write_folder(folder / _folder_of(name), files[name], FILES)
    visits = [[visit["feeder"], *row] for visit, row in zip(document["visits"], visit_rows(document), strict=True)]
    header = ("feeder", *Finding._fields)
    together = {
        "audit.json": json.dumps(document, indent=1) + "\n",
        "visits.csv": spreadsheet_csv(("feeder", *VISIT_HEADER), visits),
        "findings.csv": spreadsheet_csv(header, [[finding[key] for key in header] for finding in document["findings"]]),
    }
    page = render(
        "territory.html",
        document=document,
        summary=summary_of(document),
        strays=[visit for visit in document["visits"] if visit["kind"] == "feeder"],
        events=event_lines(document),
        files=list(together),
        some=some,
    )
    write_folder(folder, together | {"report.html": page}, FILES)
