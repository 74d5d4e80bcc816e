"""What settles an ambiguous meter or load-profile file. Each field is also a flag of `feederproof estimate`."""

import codecs
import tomllib
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import QUANTITIES
from feederproof.estimators.labels import WYE
from feederproof.harness.files.tables.phase_names import phases_of
from feederproof.harness.files.text import read_text

_ROLES = ("timestamp", "date", "time", "bus", "phase", "quantity", "quality", "value", "ignore")
AXES = ("x", "y", "lon", "lat")
RECORD_ROLES = (
    "meter",
    "phase",
    "transformer",
    "bus",
    "feeder",
    *(p + a for p in ("", "transformer_") for a in (*AXES, "wkt")),
)


class FileOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    columns: dict[str, str | list[str]] = {}
    means: dict[str, str] = {}
    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    duplicates: Literal["first", "last", "mean", "drop"] | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    encoding: str | None = None
    sheet: str | None = None
    missing: list[str] = []
    # Of a table of records:
    record_columns: dict[str, str | list[str]] = {}
    record_sheet: str | None = None
    phase_codes: dict[str, str] = {}
    crs: str | None = None

    @property
    def named_columns(self) -> dict[str, list[str]]:
        return {role: [names] if isinstance(names, str) else names for role, names in self.columns.items()}

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
        for role in columns:
            quantity, dot, phase = role.partition(".")
            if role not in _ROLES and not (quantity in QUANTITIES and (not dot or phase in (*WYE, "ab", "bc", "ca"))):
                raise ValueError(f'"{role}" is none of {", ".join((*_ROLES, *QUANTITIES))}, nor one such as voltage.a')
        return columns

    @field_validator("record_columns")
    @classmethod
    def _known_record_roles(cls, columns: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
        for role, names in columns.items():
            if role not in (*RECORD_ROLES, "ignore"):
                raise ValueError(f'"{role}" is none of {", ".join(RECORD_ROLES)}, ignore')
            if role != "ignore" and not isinstance(names, str) and len(names) != 1:
                raise ValueError(f"one column can be the {role}")
        return columns

    @field_validator("phase_codes")
    @classmethod
    def _known_phases(cls, codes: dict[str, str]) -> dict[str, str]:
        for text, phases in phases_of(codes.values()).items():
            if phases is None:
                raise ValueError(f'"{text}" is no phase; write codes as in 4=A,2=B,1=C,7=ABC')
        return codes

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in zoneinfo.available_timezones():
            raise ValueError(f'"{name}" is not a time zone; use a name such as Europe/Zurich or America/Chicago')
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding; use a name such as cp1250 or utf-16') from None
        return name and codecs.lookup(name).name

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "FileOptions":
        """`layout` names a TOML file of the same settings, to which the others add."""
        given = {key: value for key, value in settings.items() if value is not None}
        if layout := given.pop("layout", None):
            stored = cls._stored(Path(layout)).model_dump()
            tables = ("columns", "means", "record_columns", "phase_codes")
            given = stored | given | {key: stored[key] | dict(given.get(key, {})) for key in tables}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            flag, cause = str(first["loc"][0]).replace("_", "-"), first["msg"].removeprefix("Value error, ")
            raise FeederproofError(f"--{flag.replace('columns', 'column')}: {cause}.") from None

    @classmethod
    def _stored(cls, path: Path) -> "FileOptions":
        try:
            document = tomllib.loads(read_text(path))
            if (version := document.pop("format", 1)) != 1:
                raise FeederproofError(f"{path}: format {version!r} is unknown to this version. Upgrade feederproof.")
            return cls.model_validate(document)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise FeederproofError(f"{path}: this is not valid TOML: {error}.") from None
        except ValidationError as error:
            first = error.errors()[0]
            cause = (
                f"the keys are {', '.join(cls.model_fields)}" if first["type"] == "extra_forbidden" else first["msg"]
            )
            raise FeederproofError(f"{path}: {first['loc'][0]}: {cause.removeprefix('Value error, ')}.") from None
