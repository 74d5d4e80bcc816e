"""The tables of an export: files, folders, archives, sheets and partitions."""

import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from feederproof.errors import FeederproofError, some
from feederproof.harness.files import limits
from feederproof.harness.files.scratch import scratch_folder
from feederproof.harness.files.tables.cells import Cells, Rows
from feederproof.harness.files.tables.headers import find_roles
from feederproof.harness.files.tables.layout import NoReadingsError, find_layout
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.table import Table, open_table
from feederproof.harness.files.tables.unpack import is_workbook, sheets_as_csv
from feederproof.harness.files.text import read_bytes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_TABLES = re.compile(r"(?i)(\.(csv|tsv|txt|dat|gz|parquet|pq|snappy|zstd|xls[xmb]?|ods|zip|xml))+$")
_DATE = r"[\W_]*(?<!\d)(19|20)\d\d([-_.]\d\d([-_.]\d\d)?|[01]\d[0-3]\d)(?!\d)[\W_]*"
_CHUNK = 2**22


class Member(NamedTuple):
    name: str  # for messages
    place: PurePosixPath  # within the export
    content: Path | pd.DataFrame
    sheet: bool = False


def listed(source: Source | Sequence[Source]) -> list[Path | pd.DataFrame]:
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(part, str | os.PathLike | pd.DataFrame) for part in sources):
        raise FeederproofError(
            f"Meter readings should be a path, a pandas frame or a list of those, not {source!r:.60}."
        )
    return [part if isinstance(part, pd.DataFrame) else Path(part) for part in sources]


def name_of(source: Source | Sequence[Source]) -> str:
    return some(("the data frame" if isinstance(part, pd.DataFrame) else part for part in listed(source)), 3)


def files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (
        file
        for file in path.rglob("*")
        if _is_table(PurePosixPath(file.relative_to(path).as_posix())) and file.is_file()
    )
    files = sorted(islice(found, limits.FILES + 1))
    limits.require_at_most(len(files), limits.FILES, f"files in {path}", "Export fewer meters or days.")
    if not files:
        raise FeederproofError(f"{path}: this folder holds no CSV, Parquet or xlsx file.")
    return files


def _is_table(place: PurePosixPath) -> bool:
    return bool(_TABLES.search(place.name)) and not any(
        re.match(r"\.[^.]|__MACOSX|~\$|_temporary", part) for part in place.parts
    )


def scan_export(
    source: Source | Sequence[Source],
    options: FileOptions,
    main: str,
    notes: list[str],
    keep: Callable[[Cells, Iterator[Rows]], None],
) -> list[Cells]:
    """Read each table in turn, and hand its rows to `keep`. `notes` gains what the tables say of themselves."""
    tables, passed, headers = list[Cells](), dict[str, NoReadingsError](), list[str]()
    with scratch_folder() as scratch:
        members = [member for part in listed(source) for member in _members(part, scratch, options)]
        for member in members:
            try:
                with open_table(member.content, options, name=member.name) as table:
                    table.unit = "row" if member.sheet else table.unit
                    table.stem = _stem(member.place) if len(members) > 1 else None
                    headers += _with_partitions(table, member.place).header
                    _require_columns(table.header if len(members) == 1 else None, options, member.name)
                    cells = Cells(find_layout(table, options, main))
                    keep(cells, cells.scan(options))
                tables.append(cells)
            except NoReadingsError as error:
                passed[member.name] = error
    _require_columns(list(dict.fromkeys(headers)), options, name_of(source))
    if not tables:
        raise FeederproofError(str(next(iter(passed.values()))))
    notes += [f"Read {len(tables):,} tables as one export."] * (len(tables) > 1)
    notes += [f"Passed over, since they hold no readings with times: {some(passed)}."] * bool(passed)
    notes += dict.fromkeys(note for cells in tables for note in cells.layout.table.notes)
    return tables


def first_table(source: Source | Sequence[Source], options: FileOptions) -> Cells | None:
    """The first table that holds readings, with the keys of its first rows alone."""
    with scratch_folder() as scratch:
        members = (member for part in listed(source) for member in _members(part, scratch, options))
        several = len(first := list(islice(members, 2))) > 1
        for member in chain(first, members):
            with suppress(NoReadingsError), open_table(member.content, options, name=member.name) as table:
                table.stem = _stem(member.place) if several else None
                cells = Cells(find_layout(_with_partitions(table, member.place), options, "voltage"))
                next(cells.scan(options))
                return cells
    return None


def _require_columns(header: list[str] | None, options: FileOptions, name: str) -> None:
    for role, names in options.named_columns.items() if header else ():
        for wanted in names:
            if role not in find_roles(header or (), FileOptions(columns={role: wanted})):
                raise FeederproofError(f'{name}: no column "{wanted}". The header has {some(header or (), 12)}.')


def _members(source: Path | pd.DataFrame, scratch: Path, options: FileOptions) -> Iterator[Member]:
    if isinstance(source, pd.DataFrame):
        yield Member("the data frame", PurePosixPath("frame"), source)
        return
    for file in files_in(source):
        place = PurePosixPath(
            source.absolute().name if source.is_dir() else source.absolute().parent.name,
            file.relative_to(source).as_posix() if source.is_dir() else file.name,
        )
        whole = Member(str(file), place, file)
        for member in unzipped(file, scratch) if is_archive(file) else [whole]:
            if isinstance(member.content, Path) and is_workbook(read_bytes(member.content, 8)):
                sheets = sheets_as_csv(member.content, member.name, Path(tempfile.mkdtemp(dir=scratch)), options)
                for sheet, path in sheets.items():
                    several = len(sheets) > 1
                    yield Member(
                        member.name + f', sheet "{sheet}"' * several,
                        member.place / sheet if several else member.place,
                        path,
                        True,
                    )
            else:
                yield member


def is_archive(path: Path) -> bool:
    if read_bytes(path, 2) != b"PK":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return False


def unzipped(path: Path, scratch: Path) -> Iterator[Member]:
    """Each member goes to a numbered file, so that its own path is never used.

    zipfile reads no more than a member declares.
    """
    folder, remedy = Path(tempfile.mkdtemp(dir=scratch)), "Export fewer meters or days."
    try:
        with zipfile.ZipFile(path) as archive:
            entries = {
                k: entry
                for k, entry in enumerate(archive.infolist())
                if _is_table(PurePosixPath(entry.filename.replace("\\", "/")))
            }
            limits.require_at_most(len(entries), limits.FILES, f"files in {path}", remedy)
            limits.require_at_most(
                sum(entry.file_size for entry in entries.values()),
                limits.UNPACKED_BYTES,
                f"unpacked bytes in {path}",
                remedy,
            )
            if not entries:
                raise FeederproofError(f"{path}: this archive holds no CSV, Parquet or xlsx file.")
            for k, entry in sorted(entries.items(), key=lambda item: item[1].filename):
                with archive.open(entry) as packed, (folder / str(k)).open("wb") as file:
                    file.writelines(iter(lambda: packed.read(_CHUNK), b""))
                if is_archive(folder / str(k)):
                    raise FeederproofError(
                        f"{path}: {entry.filename} is an archive within an archive. Unpack the outer one first."
                    )
                yield Member(
                    f"{path}, {entry.filename}",
                    PurePosixPath(path.stem, entry.filename.replace("\\", "/").lstrip("/")),
                    folder / str(k),
                )
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise FeederproofError(f"{path}: this archive is damaged, encrypted or of an unknown kind ({error}).") from None


def _stem(place: PurePosixPath) -> str:
    """The last name on a table's path that is more than a date."""
    names = (re.sub(f"^{_DATE}|{_DATE}$", "", _TABLES.sub("", part)) for part in reversed(place.parts))
    return next(filter(None, names), place.name)


def _with_partitions(table: Table, place: PurePosixPath) -> Table:
    """Folders such as meter=17 hold a column that the files leave out."""
    found = dict(unquote(part).split("=", 1) for part in place.parts[:-1] if "=" in part)
    if found := {name: text for name, text in found.items() if name not in table.header}:
        table.header = [*table.header, *found]
        table.batches = (
            (lines, [*columns, *(pa.repeat(text, len(lines)) for text in found.values())])
            for lines, columns in table.batches
        )
    return table
