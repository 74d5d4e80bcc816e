import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from feederproof import FeederproofError, read_meters
from feederproof.harness.files import limits

CASES = Path(__file__).parent.parent / "cases" / "exports"
LONG = pd.read_csv(CASES / "clean.csv", parse_dates=["timestamp"])
CLEAN = read_meters(CASES / "clean.csv")
AS_CLEAN = """columns_RYB.csv day_rows.csv device_type_value.csv dsmr_reader.csv home_assistant.csv
hour_ending_number.csv influx_annotated.csv kw_delivered_received.csv mixed_polls.csv obis_columns.csv one_csv.zip
per_meter phase_columns_total_kw.csv phase_spelt_out.csv sheet_per_day.xlsx start_end.csv uom_value.csv
wide_underscore.csv"""


def assert_as_clean(readings, power=False):
    count = len(readings.times)
    assert readings.labels == CLEAN.labels and count in (24, 48)
    np.testing.assert_array_equal(readings.times, CLEAN.times[:count])
    np.testing.assert_allclose(readings.voltage, CLEAN.voltage[:count], rtol=1e-12)
    if power:
        np.testing.assert_allclose(readings.kw, CLEAN.kw[:count], atol=1e-6)


def by_phase(names, column="voltage"):
    wide = LONG.pivot(index=["timestamp", "bus"], columns="phase", values=column)
    return wide.set_axis(names, axis=1)


@pytest.mark.parametrize("name", AS_CLEAN.split())
def test_each_case_reads_as_the_clean_file(name):
    assert_as_clean(read_meters(CASES / name), power=name.startswith("kw_"))


def test_the_cases_that_read_otherwise():
    single = read_meters(CASES / "busname_v_reading.csv")
    assert len(single.channels) == 18 and np.array_equal(single.kvar, CLEAN.kvar)
    total = read_meters(CASES / "phase_columns_total_kw.csv")
    np.testing.assert_allclose(total.kw[:, 3:6].sum(axis=1), CLEAN.kw[:, 3:6].sum(axis=1), atol=1e-6)
    flagged = read_meters(CASES / "quality_flags.csv")
    assert np.isnan(flagged.voltage).sum() == 36 and "36 rows flagged E" in " ".join(flagged.notes)
    with pytest.raises(FeederproofError, match=r"1 meter has voltage readings, in 3 channels"):
        read_meters(CASES / "shelly_one_meter.csv")


def test_labels_come_from_the_records_which_are_no_model(cli):
    readings, labels = CASES / "gis_readings.csv", CASES / "gis_labels.csv"
    phases = cli("estimate", readings, "--records", labels, "--json").json["phases"]
    assert [list(phases[f"n0x{k}"]) for k in (1, 2, 3)] == [["a"], ["b"], ["c"]]
    assert "--records" in cli("estimate", readings, "--model", labels, code=2).stderr


@pytest.mark.parametrize(
    ("text", "name"),
    [((CASES / "nem12.csv").read_text(encoding="utf-8"), "NEM12"), ('<feed xmlns:espi="x">', "Green Button XML")],
    ids=["nem12", "green-button"],
)
def test_known_formats_are_refused_by_name(write, text, name):
    with pytest.raises(FeederproofError, match=f"this is {name}"):
        read_meters(write("export.txt", text))


PHASES = [("A", "B", "C"), ("L1", "L2", "L3"), ("R", "S", "T"), ("R", "Y", "B"), ("red", "white", "blue")]
FORMS = ["{q}_{p}", "{p} {q}", "{q} Phase {p} ({u})", "avg {q} {p}", "{p}_mean_{q}", "{q}{p}", "{u} {p}"]


@settings(max_examples=80)
@given(st.data())
def test_a_drawn_layout_gives_the_same_readings_or_a_refusal(data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    frame, form, layout = LONG.copy(), pick(*FORMS), pick("long", "columns", "values", "wide", "days", "files")
    frame["phase"] = frame.phase.map(dict(zip("abc", pick(*PHASES), strict=True)))
    known = pick(True, True, True, False)
    words = {"voltage": (pick("Voltage", "volts", "U", "Spannung"), "V"), "kw": (pick("kW", "Active power"), "kW")}
    words["amps"] = (pick("Current", "I"), "amps")
    words = words if known else {name: (f"X{k}x", f"Y{k}y") for k, name in enumerate(words)}
    frame["amps"], frame["peak"] = frame.kw * 4.2 + np.arange(len(frame)) % 7, frame.voltage + 2
    words["peak"] = (f"max {words['voltage'][0]}", "V max")
    kinds = ["voltage", *(name for name in ("kw", "amps", "peak") if pick(True, False) and (known or name != "peak"))]
    melted = frame.melt(["timestamp", "bus", "phase"], kinds, var_name="kind")
    melted["name"] = [
        form.format(q=words[k][0], u=words[k][1], p=p) for k, p in zip(melted.kind, melted.phase, strict=True)
    ]
    if layout == "long":
        table = frame[["timestamp", "bus", "phase", *kinds]].rename(columns={k: words[k][0] for k in kinds})
    elif layout == "values":
        table = melted[["timestamp", "bus", "name", "value"]].rename(columns={"name": pick("type", "Register", "Was")})
    elif layout == "days":
        hours = melted.timestamp.dt.hour.map(pick("{:02}:00".format, lambda hour: f"HE{hour + 1:02}"))
        days = melted.assign(date=melted.timestamp.dt.date, hour=hours, channel=melted.name)
        table = days.pivot(index=["bus", "channel", "date"], columns="hour", values="value").reset_index()
    elif layout == "wide":
        names = melted.bus + pick("_", " ") + melted.name if pick(True, False) else melted.name + " " + melted.bus
        table = melted.assign(name=names).pivot(index="timestamp", columns="name", values="value").reset_index()
    else:
        table = melted.pivot(index=["timestamp", "bus"], columns="name", values="value").reset_index()
    if "timestamp" in table and pick(True, False):
        table = table.assign(Date=table.timestamp.dt.date, Time=table.timestamp.dt.time, timestamp="2.02301E+11")
    with tempfile.TemporaryDirectory() as folder:
        if layout == "files":
            for bus, part in table.groupby("bus"):
                part.drop(columns="bus").to_csv(Path(folder) / f"{bus}.csv", index=False)
        else:
            table.rename(columns={"bus": pick("bus", "Meter No", "NMI")}).to_csv(Path(folder) / "m.csv", index=False)
        try:
            readings = read_meters(folder)
        except FeederproofError as error:
            event("refused")
            assert not known or form == "{q}{p}", error
            assert "The columns were understood as" in str(error) and "--duplicates" not in str(error)
            return
    if known and form != "{q}{p}":
        assert readings.buses == CLEAN.buses
        assert_as_clean(readings, power="kw" in kinds)
    else:
        assert sorted(map(tuple, readings.voltage.T)) == sorted(map(tuple, CLEAN.voltage.T))


def test_unknown_headers_are_refused_until_flags_or_a_layout_file_settle_them(cli, write, tmp_path):
    table = by_phase(["X", "Y", "Z"]).join(by_phase(["K", "L", "M"], "kw")).reset_index().rename(columns={"bus": "Box"})
    table.to_csv(tmp_path / "m.csv", index=False)
    refusal = cli("estimate", "m.csv", code=2).stderr
    assert "--column bus=NAME" in refusal and '"Box": not used' in refusal and "--duplicates" not in refusal
    flags = [word for role in ("bus=Box", "voltage=X", "voltage=Y", "voltage=Z") for word in ("--column", role)]
    assert "6 meters (18 channels)" in cli("estimate", "m.csv", *flags).stderr
    layout = write(
        "x.toml",
        'columns = { bus = "Box", "voltage.a" = "X", "voltage.b" = "Y", '
        '"voltage.c" = "Z" }\nmeans = { K = "kW L1", L = "kW L2", M = "kW L3" }',
    )
    assert_as_clean(read_meters(tmp_path / "m.csv", layout=layout), power=True)
    with pytest.raises(FeederproofError, match="do not look like voltages"):
        read_meters(table, columns={"bus": "Box", "voltage": ["K", "L", "M"]})


def test_one_meters_unknown_quantities_are_no_meters():
    one = by_phase(["X1x", "X2x", "X3x"]).join(by_phase(["K", "L", "M"], "kw")).xs("n1", level="bus")
    with pytest.raises(FeederproofError, match="do not look like voltages"):
        read_meters(one.assign(Zz=5000 + np.arange(48)))


@pytest.mark.parametrize(
    "names",
    [
        "P1 P2 P3 P4 P5 P6",
        "bus_1 bus_2 bus_3 bus_4 bus_5 bus_6",
        "Lot-A Lot-B Lot-C Lot-D Lot-E Lot-F",
        "V1 V2 V3 V4 V5 V6",
    ],
)
def test_meters_whose_names_look_like_quantities_or_phases_keep_them(names):
    wide = LONG[LONG.phase == "a"].pivot(index="timestamp", columns="bus", values="voltage")
    assert read_meters(wide.set_axis(names.split(), axis=1)).buses == tuple(names.split())


def test_running_totals_and_exports_become_net_power():
    flows = {"kWh import": LONG.kw + 3, "kWh export": LONG.kw * 0 + 3}
    totals = {name: (kw.groupby([LONG.bus, LONG.phase]).cumsum() - kw) / 4 + 900 for name, kw in flows.items()}
    quarters = LONG.timestamp[0] + (LONG.timestamp - LONG.timestamp[0]) / 4
    readings = read_meters(LONG.drop(columns="kw").assign(timestamp=quarters, **totals))
    np.testing.assert_allclose(readings.kw[:-1], CLEAN.kw[:-1], atol=1e-6)


def test_partitions_and_a_file_per_quantity_are_one_export(tmp_path):
    LONG.to_parquet(tmp_path / "parts", partition_cols=["bus"])
    assert_as_clean(read_meters(tmp_path / "parts"), power=True)
    for name in ("voltage", "kw"):
        wide = LONG.assign(name=LONG.bus + "." + LONG.phase).pivot(index="timestamp", columns="name", values=name)
        wide.to_csv(tmp_path / f"{name}.csv")
    shutil.copy(CASES / "gis_labels.csv", tmp_path)
    assert_as_clean(read_meters(sorted(tmp_path.glob("*.csv"))), power=True)


def test_an_archive_is_bounded_and_never_unpacked_by_its_own_paths(tmp_path, monkeypatch):
    (scratch := tmp_path / "a" / "b").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with zipfile.ZipFile(tmp_path / "m.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../../../escaped.csv", (CASES / "clean.csv").read_bytes())
    assert_as_clean(read_meters(tmp_path / "m.zip"))
    assert not list(tmp_path.rglob("*.csv"))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with pytest.raises(FeederproofError, match="past the limit of 10,000"):
        read_meters(tmp_path / "m.zip")
