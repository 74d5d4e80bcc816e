"""The flags that `estimate` and `audit` share, which settle how an export is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from feederproof.errors import FeederproofError

Meters = Annotated[
    list[Path], Argument(metavar="METERS...", help="CSV, Parquet or xlsx files, folders or zip archives.")
]
Records = Annotated[
    Path | None, Option(metavar="TABLE", help="A row per meter, with its phase, transformer and so on.")
]
Column = Annotated[
    list[str] | None, Option(metavar="ROLE=NAME", help="Map a column, as in bus=Serial. May be repeated.")
]
Means = Annotated[
    list[str] | None, Option(metavar="TEXT=WORDS", help='Explain a header or cell, as in "CH4=voltage L2".')
]
Layout = Annotated[Path | None, Option(metavar="FILE", help="TOML that keeps these choices.")]
Timezone = Annotated[str | None, Option(metavar="ZONE", help="Of local times, as in Europe/Zurich.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="Whether the day or month comes first.")]
Duplicates = Annotated[str | None, Option(metavar="first|last|mean|drop", help="Settle conflicting rows.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal sign.")]
Delimiter = Annotated[str | None, Option(metavar="CHARACTER", help="What separates cells; or tab.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Read only this sheet of a workbook.")]
Missing = Annotated[list[str] | None, Option(metavar="TEXT", help="A cell that marks a missing reading.")]
RecordColumn = Annotated[
    list[str] | None, Option(metavar="ROLE=NAME", help="Map a column of the records, as in meter=NMI. May be repeated.")
]
RecordSheet = Annotated[str | None, Option(metavar="NAME", help="The sheet or GIS layer that holds the records.")]
PhaseCodes = Annotated[str | None, Option(metavar="CODE=PHASES,...", help="Of the records, as in 4=A,2=B,1=C,7=ABC.")]
Crs = Annotated[str | None, Option(metavar="EPSG:CODE", help="The coordinate system of x and y.")]


def reader_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `read_meters`, from a command's arguments by name."""
    codes = (flags["phase_codes"] or "").split(",")
    for flag, form in {
        "record_column": "ROLE=NAME, such as --record-column meter=NMI",
        "phase_codes": "CODE=PHASES, such as --phase-codes 4=A,2=B,1=C,7=ABC",
        "column": 'ROLE=NAME, such as --column "bus=Meter serial"',
        "means": 'TEXT=WORDS, such as --means "CH4=voltage L2"',
    }.items():
        for setting in filter(None, codes) if flag == "phase_codes" else flags[flag] or ():
            if "=" not in setting:
                raise FeederproofError(f"--{flag.replace('_', '-')} {setting}: write it as {form}.")
    columns: dict[str, dict[str, list[str]]] = {"column": {}, "record_column": {}}
    for flag, own in columns.items():
        for role, _, name in (setting.partition("=") for setting in flags[flag] or ()):
            own.setdefault(role.strip().lower(), []).append(name)
    means = {text.strip(): words for text, _, words in (setting.rpartition("=") for setting in flags["means"] or ())}
    plain = ("layout", "timezone", "date_order", "duplicates", "decimal", "encoding", "sheet", "record_sheet", "crs")
    delimiter = "\t" if flags["delimiter"] in ("tab", "\\t") else flags["delimiter"]
    return {name: flags[name] for name in plain} | {
        "columns": columns["column"],
        "record_columns": columns["record_column"],
        "phase_codes": {code.strip(): phases for code, _, phases in (pair.partition("=") for pair in codes if pair)},
        "means": means,
        "delimiter": delimiter,
        "missing": flags["missing"] or None,
    }
