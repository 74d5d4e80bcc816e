"""A user's list of edges: a table of two bus columns, or the JSON that `estimate` and `simulate` write."""

import csv
import json
from pathlib import Path

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Edge
from feederproof.harness.files.records.columns import is_records_header
from feederproof.harness.files.scratch import scratch_folder
from feederproof.harness.files.tables.headers import plain
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.table import delimiter_of, split_line
from feederproof.harness.files.tables.unpack import as_utf8, is_workbook, sheet_as_csv
from feederproof.harness.files.text import read_bytes, read_text

_STARTS = {"from", "frombus", "fromnode", "parent", "bus1", "source", "start", "upstream"}
_ENDS = {"to", "tobus", "tonode", "child", "bus2", "target", "end", "downstream", "bus"}


def read_edges(path: Path) -> list[Edge]:
    """The columns are those headed from and to, parent and child or the like; or else the first two."""
    with scratch_folder() as scratch:
        unpack = sheet_as_csv if is_workbook(read_bytes(path, 8)) else as_utf8
        text = read_text(unpack(path, str(path), scratch / "table", FileOptions(), []))
    try:
        if text.lstrip().startswith("{"):
            return [(str(a), str(b)) for a, b in json.loads(text)["edges"]]
        lines = text.split("\n")
        delimiter = delimiter_of(lines[:200])
        rows = {number: row for number, line in enumerate(lines, 1) if any(row := split_line(line, delimiter))}
    except (ValueError, KeyError, TypeError, RecursionError, csv.Error):
        raise FeederproofError(f'{path}: this is neither a table nor JSON with a list of "edges".') from None
    columns, header = [0, 1], 0
    if any(map(is_records_header, list(rows.values())[:50])):
        raise FeederproofError(
            f"{path}: this is a table of records with a row per meter, not a list of edges. Pass it with --records."
        )
    for number, row in list(rows.items())[:50]:
        found = [[k for k, cell in enumerate(row) if plain(cell) in words] for words in (_STARTS, _ENDS)]
        if all(found):
            columns, header = [found[0][0], found[1][0]], number
            break
    edges = []
    for number, row in rows.items():
        ends = [row[k].removeprefix("'") for k in columns if k < len(row) and row[k]]
        if number > header and len(ends) < 2 and not (header and ends):  # A root may be listed with no parent.
            raise FeederproofError(f"{path}, line {number}: an edge needs two buses, as in from,to.")
        if number > header and len(ends) == 2:
            edges.append((ends[0], ends[1]))
    if not edges:
        raise FeederproofError(f"{path}: the file holds no edges.")
    return edges
