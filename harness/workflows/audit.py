"""Audit a utility's records against its customers' meter readings."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Readings
from feederproof.harness.audit.model import read_model
from feederproof.harness.files.meter_file import read_meters
from feederproof.harness.files.out_folder import claimed, write_folder
from feederproof.harness.files.records_file import read_records_table
from feederproof.harness.report.audit_files import FILES
from feederproof.harness.workflows.feeder_audit import audit_feeder
from feederproof.harness.workflows.territory import audit_territory

Source = str | os.PathLike[str]


def audit(
    meters: Source | Sequence[Source] | pd.DataFrame | Readings,
    *,
    records: Source | pd.DataFrame | None = None,
    model: Source | None = None,
    out: Source | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    watch: Callable[[float, int], None] = lambda done, total: None,
    **options: Any,
) -> dict[str, Any]:
    """Return what `feederproof audit --json` prints; with `out`, write the work list and the page there too.

    `records` is a table with a row per meter, and `model` a DSS master. If the table names several feeders, each is
    audited on its own, on `jobs` processes or a Dask `scheduler`, and `watch` hears how many are done. `options` are
    those of `read_meters`.
    """
    table = None if records is None else read_records_table(_path(records), options.get("encoding"))
    sources = list(meters) if isinstance(meters, Sequence) and not isinstance(meters, str) else [meters]
    named: Mapping[str, Any] = {
        "meters": list(map(_name, sources)),
        "records": table and table.name,
        "model": model and os.fspath(model),
    }
    given = [Path(source) for source in (*sources, records, model) if isinstance(source, str | os.PathLike)]
    with claimed(None if out is None else Path(out), given, FILES) as folder:
        if table and not model and len({record.feeder for record in table.meters.values()} - {None}) > 1:
            return audit_territory(meters, options, table, named, folder, jobs, scheduler, watch)
        on_record = read_model(os.fspath(model)) if model else None
        readings = meters if isinstance(meters, Readings) else read_meters(meters, **options)
        document, files, _ = audit_feeder(readings, table, on_record, named, with_files=folder is not None)
        if folder:
            write_folder(folder, files, FILES)
    return document


def _path(source: Source | pd.DataFrame) -> Path | pd.DataFrame:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise FeederproofError(f"records should be a path or a pandas frame, not a {type(source).__name__}.")
    return source if isinstance(source, pd.DataFrame) else Path(source)


def _name(source: object) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"a {type(source).__name__} in memory"
