"""The keys of a scenario file. docs/scenarios.md explains each."""

import datetime
import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from feederproof.harness.files import limits
from feederproof.harness.files.tables.options import FileOptions


def minutes_of(duration: str) -> int:
    found = re.fullmatch(r"\s*(\d{1,4})\s*(min|m|h)\s*", duration.lower())
    minutes = int(found[1]) * (60 if found[2] == "h" else 1) if found else 0
    if not 1 <= minutes <= 1440:
        raise ValueError('should be whole minutes or hours up to a day, such as "15min" or "1h"')
    return minutes


def _duration(text: str) -> str:
    return f"{minutes_of(text)}min"


def _date(value: object) -> object:
    return datetime.date.fromisoformat(value) if isinstance(value, str) else value


def _names(value: object) -> object:
    """Bus names such as 13 are often written without quotes."""
    if isinstance(value, list):
        return [_names(item) for item in value]
    return str(value).lower() if type(value) in (int, str) else value


def _words(value: object) -> object:
    """A command given as one string. Backslashes stay, for Windows paths."""
    return shlex.split(value.replace("\\", "\\\\")) if isinstance(value, str) else value


Percent = Annotated[float, Field(ge=0, le=100)]
ErrorPercent = Annotated[float, Field(ge=0, le=200)]
Duration = Annotated[str, AfterValidator(_duration)]
Steps = Annotated[int, Field(ge=-1000, le=1000)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Names = Annotated[list[str], BeforeValidator(_names)]
Edges = list[Annotated[Names, Field(min_length=2, max_length=2)]]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def _rising(pair: list[Any]) -> list[Any]:
    if not 0 < pair[0] <= pair[1]:
        raise ValueError("should be the least and the most, both above zero")
    return pair


Bounds = Annotated[list[float], Field(min_length=2, max_length=2), AfterValidator(_rising)]


class GeneratedFeeder(Table):
    buses: Annotated[int, Field(ge=3, le=50_000)]  # of the primary; the customers of low-voltage networks
    seed: Seed = 0
    kind: Literal["primary", "services", "low-voltage"] = "primary"
    kv: Annotated[float, Field(ge=2, le=40)] = 12.47
    shape: Literal["rural", "bushy"] = "rural"
    metres: Bounds = [60, 250]
    kw: Bounds = [5, 25]
    homes: Annotated[
        list[Annotated[int, Field(le=100)]], Field(min_length=2, max_length=2), AfterValidator(_rising)
    ] = [1, 15]
    home_kw: Bounds = [2.5, 6]
    networks: Annotated[int, Field(ge=1, le=1000)] = 1
    three_phase_percent: Percent = 0

    @model_validator(mode="after")
    def _enough_customers(self) -> Self:
        if self.kind == "low-voltage" and self.buses < 2 * self.networks:
            raise ValueError("each network needs two customers, so buses should be at least twice networks")
        return self


class Time(Table):
    days: Annotated[float, Field(gt=0, le=3660)] = 60
    step: Duration = "60min"
    start: Annotated[datetime.date, BeforeValidator(_date), Field(lt=datetime.date(2200, 1, 1))] = datetime.date(
        2023, 1, 1
    )

    @property
    def minutes(self) -> int:
        return minutes_of(self.step)

    @property
    def samples(self) -> int:
        return round(self.days * 1440 / self.minutes)

    def date_of(self, day: float) -> str:
        """The date that lies this many days after the start."""
        return (self.start + datetime.timedelta(days=int(day))).isoformat()

    @model_validator(mode="after")
    def _enough_samples(self) -> Self:
        if not 2 <= self.samples <= limits.SAMPLES:
            raise ValueError(f"days and step give {self.samples:,} samples; the limits are 2 and {limits.SAMPLES:,}")
        return self


class Loads(Table):
    source: str = "household"
    mean_percent: Annotated[float, Field(gt=0, le=10_000)] = 30
    model: Literal["constant-power", "zip", "native"] = "constant-power"
    extra_kw: Annotated[float, Field(ge=0, le=10_000)] = 0
    power_factor: Annotated[list[Annotated[float, Field(ge=0.1, le=1)]], Field(min_length=2, max_length=2)] = [
        0.8,
        0.95,
    ]
    file_options: FileOptions = FileOptions()


class Pv(Table):
    penetration_percent: Percent = 0
    roof_kw: Annotated[float, Field(gt=0, le=1000)] = 5
    power_factor: Annotated[float, Field(ge=0.1, le=1)] = 0.9


class Source(Table):
    wander_percent: Annotated[float, Field(ge=0, le=10)] = 0


class Switches(Table):
    open: Names = []
    close: Names = []

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        for name in set(self.open) & set(self.close):
            raise ValueError(f'"{name}" is in both open and close')
        return self


class Meters(Table):
    buses: Literal["default", "all", "customers"] = "default"
    mislabelled_percent: Percent = 0
    unknown_percent: Percent = 0
    phasors: bool = False
    power: bool = False
    kvar: bool = True
    noise_percent: Percent = 0
    gain_percent: Annotated[float, Field(ge=0, le=50)] = 0
    accuracy_class: Annotated[float, Field(ge=0, le=10)] = 0
    resolution_volts: Annotated[float, Field(ge=0, le=10)] = 0
    base_volts: Annotated[float, Field(ge=50, le=1000)] = 120
    interval: Duration | None = None
    missing_percent: Percent = 0
    outages: Annotated[int, Field(ge=0, le=100_000)] = 0
    outage_hours: Annotated[float, Field(gt=0, le=100_000)] = 24
    stuck: Annotated[int, Field(ge=0)] = 0
    spike_percent: Percent = 0
    clock_percent: Percent = 0
    clock_minutes: Annotated[float, Field(ge=0, le=1440)] = 5
    own_minute: bool = False
    late_percent: Percent = 0
    late_steps: Steps = 1
    late_from_day: Annotated[float, Field(ge=0)] = 0
    late_until_day: Annotated[float, Field(gt=0)] | None = None
    power_late_steps: Steps = 0
    noise_correlation: Annotated[float, Field(ge=0, le=0.999)] = 0
    drift_percent: Percent = 0
    snapshot: bool = False
    unmetered_percent: Annotated[float, Field(ge=0, le=90)] = 0
    root: Literal["head", "mislabelled", "far-end", "none"] = "head"
    foreign_percent: Percent = 0
    pure_noise: bool = False

    @model_validator(mode="after")
    def _labels_add_up(self) -> Self:
        if self.mislabelled_percent + self.unknown_percent > 100:
            raise ValueError("mislabelled_percent and unknown_percent add up to more than 100")
        return self


class PriorKnowledge(Table):
    known_edges: Edges = []
    forbidden_edges: Edges = []
    heads: Names = []
    service_transformers: bool = False
    split: bool = False
    branches: bool = False
    trunk_metered: bool | None = None

    @model_validator(mode="after")
    def _split_is_joined(self) -> Self:
        if self.split and not self.service_transformers:
            raise ValueError("split needs service_transformers = true, which joins the parts again")
        return self


class ReferenceCorrelation(Table):
    bus: Annotated[str, BeforeValidator(_names)]
    phase: Literal["a", "b", "c"]
    neighbour: Annotated[str, BeforeValidator(_names)]
    reference: Annotated[list[float], Field(min_length=3, max_length=3)]


class Report(Table):
    """How the scenario is set out on the results page."""

    grid: bool = False
    columns: list[Literal["seconds", "buses"]] = []
    correlations: list[ReferenceCorrelation] = []


class RecordErrors(Table):
    """Errors planted in the records that an estimator is given."""

    phase_percent: Percent = 0
    transformer_percent: Percent = 0
    transformer_phase_percent: Percent = 0
    laterals: Annotated[int, Field(ge=0, le=1000)] = 0
    switches: Names = []
    impedance_percent: Annotated[float, Field(ge=0, le=90)] = 0
    model: bool = False
    coordinates: bool = False
    share_factor: Bounds = [1, 1]
    other_phase_percent: Percent = 0
    nearby_transformers: Annotated[int, Field(ge=1, le=1000)] = 3
    home_layout: Literal["around", "street"] = "around"
    home_distance: Annotated[float, Field(ge=0, le=10)] = 0.5
    misplaced_percent: Percent = 0

    @property
    def with_model(self) -> bool:
        return self.model or bool(self.switches or self.impedance_percent)


class Change(Table):
    """What happens to the feeder on one day of the period."""

    day: Annotated[float, Field(gt=0)]
    customers: Annotated[int, Field(ge=0)] = 0
    transformers: Annotated[int, Field(ge=0)] = 0
    open: Names = []
    close: Names = []


class Check(Table):
    estimator: str | None = None
    command: Annotated[list[str], BeforeValidator(_words), Field(min_length=1)] | None = None
    name: str | None = None
    options: dict[str, Any] = {}
    max_error_percent: ErrorPercent | None = None
    max_mean_error_percent: ErrorPercent | None = None
    max_healthy_error_percent: ErrorPercent | None = None
    min_exact_percent: Percent | None = None
    min_phase_percent: Percent | None = None
    min_mean_phase_percent: Percent | None = None
    min_transformer_percent: Percent | None = None
    min: dict[str, float | None] = {}
    max: dict[str, float | None] = {}
    max_error_ratio: Annotated[float, Field(ge=0)] | None = None
    relative_to: str | None = None
    expect_failure: Annotated[str, Field(min_length=1)] | None = None
    expect_failure_in: list[str] = []  # the keys of the limits that it excuses; all if none is named
    reference_error_percent: ErrorPercent | None = None
    reference_source: str | None = None
    reference_note: str = ""
    reference_claim: str = ""

    @property
    def title(self) -> str:
        return self.name or self.estimator or " ".join(self.command or ())

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.estimator is None) == (self.command is None):
            raise ValueError("needs either estimator or command")
        if self.command and self.options:
            raise ValueError("options go to an estimator; put a command's arguments in command")
        if (self.max_error_ratio is None) != (self.relative_to is None):
            raise ValueError("max_error_ratio and relative_to go together")
        if self.reference_error_percent is not None and not self.reference_source:
            raise ValueError("reference_error_percent needs a reference_source")
        return self


class Scenario(Table):
    """One sweep point of a scenario file."""

    format: Literal[1] = 1
    description: str = ""
    feeder: str | GeneratedFeeder
    seed: Seed = 0
    repeats: Annotated[int, Field(ge=1, le=100_000)] = 1
    controls: Literal["frozen", "live"] = "frozen"
    slow: bool = False
    time_limit_seconds: Annotated[float, Field(gt=0, le=1e6)] = 3600
    time: Time = Time()
    loads: Loads = Loads()
    pv: Pv = Pv()
    source: Source = Source()
    switches: Switches = Switches()
    meters: Meters = Meters()
    prior: PriorKnowledge = PriorKnowledge()
    records: RecordErrors | None = None
    change: list[Change] = []
    report: Report = Report()
    check: Annotated[list[Check], Field(min_length=1)]

    def physics(self) -> dict[str, Any]:
        """The settings that the power flow depends on, beside the model, the load profiles and the seed."""
        settings = self.model_dump(mode="json", include={"controls", "time", "loads", "pv", "source", "switches"})
        del settings["loads"]["source"], settings["loads"]["file_options"]
        return settings

    def metering(self) -> dict[str, Any]:
        """The settings that turn a power flow into readings."""
        return self.model_dump(mode="json", include={"meters", "prior", "records", "change"})

    def memory_arrays(self) -> float:
        """How many (samples, channels) arrays a trial holds at its peak: the readings and an estimator's copies."""
        return 2.5 + 2 * self.meters.power + 3 * self.meters.phasors

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.meters.interval and minutes_of(self.meters.interval) % self.time.minutes:
            raise ValueError("meters.interval should be a whole multiple of time.step")
        if self.meters.snapshot and minutes_of(self.meters.interval or self.time.step) == self.time.minutes:
            raise ValueError("meters.snapshot needs a meters.interval that is longer than time.step")
        if any(change.day >= self.time.days for change in self.change):
            raise ValueError("each change.day should lie within time.days")
        if not self.meters.late_from_day < min(self.meters.late_until_day or self.time.days, self.time.days):
            raise ValueError("meters.late_from_day should come before late_until_day, and within time.days")
        if self.change and self.records is None:
            raise ValueError("a change makes the records wrong, so it needs a [records] table, even an empty one")
        titles = [check.title for check in self.check]
        for check in self.check:
            if titles.count(check.title) > 1:
                raise ValueError(f'two checks are called "{check.title}"; give one a name')
            if check.relative_to and check.relative_to not in set(titles) - {check.title}:
                raise ValueError(f'relative_to = "{check.relative_to}" names no other check')
        return self
