"""`feederproof audit`: print the work list."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from feederproof.harness.cli.console import progress_bar, say, show_rows, tell
from feederproof.harness.report.audit_files import VISIT_HEADER, event_lines, summary_of, visit_rows
from feederproof.harness.workflows.audit import audit


def audit_files(
    meters: Sequence[Path],
    options: dict[str, Any],
    records: Path | None,
    model: str | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    with ExitStack() as stack:
        bars: list[Callable[[float, int], None]] = []

        def watch(done: float, total: int) -> None:
            if not bars:  # Only a territory has anything to count.
                bars.append(stack.enter_context(progress_bar("Feeders")))
            bars[0](done, total)

        document = audit(
            meters, records=records, model=model, out=out, jobs=jobs, scheduler=scheduler, watch=watch, **options
        )
    (tell if as_json else say)(summary_of(document))
    tell(*dict.fromkeys(line for line in (*document["health"], *document["notes"]) if line != summary_of(document)))
    tell(*event_lines(document))
    if as_json:
        say(json.dumps(document))
    else:
        feeders = [[visit["feeder"]] if "feeder" in visit else [] for visit in document["visits"]]
        rows = [[*feeder, *row[:-1]] for feeder, row in zip(feeders, visit_rows(document), strict=True)]
        show_rows("Site visits", ["feeder"] * any(feeders) + list(VISIT_HEADER[:-1]), rows, out)
    if out:
        tell(f"Report: {out / 'report.html'}")
