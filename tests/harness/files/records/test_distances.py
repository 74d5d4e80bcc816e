"""Positions become metres, because a degree of longitude is shorter than one of latitude."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer
from scipy.spatial.distance import pdist

import feederproof
from feederproof.estimators.contract import Readings
from feederproof.harness.files.records.distances import in_metres
from feederproof.harness.files.records.table import open_records, records_of
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.report.audit.map_data import map_data
from feederproof.harness.work_list.feeder_map import feeder_map_of
from feederproof.harness.work_list.inputs import join_inputs

SIDES = [300, 400, 500]  # metres between the three corners


def corners(longitude, latitude):
    """A point, one 300 m east of it, and one 400 m north of it."""
    ellipsoid = Geod(ellps="WGS84")
    east = ellipsoid.fwd(longitude, latitude, 90, 300)[:2]
    north = ellipsoid.fwd(longitude, latitude, 0, 400)[:2]
    return [(longitude, latitude), east, north]


@pytest.mark.parametrize("centre", [(10.7, 60), (-81, 28), (179.999, -17), (280, 45)])
def test_degrees_become_metres_east_and_north(centre):
    first, east, north = in_metres(corners(*centre), "EPSG:4326")
    assert east - first == pytest.approx([300, 0], abs=0.05)
    assert north - first == pytest.approx([0, 400], abs=0.05)


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:2263", "EPSG:4269"])
def test_other_systems_give_metres_on_the_ground(crs):
    """Web Mercator, New York's state plane in feet, and NAD 83 in degrees."""
    points = list(Transformer.from_crs("EPSG:4326", crs, always_xy=True).itransform(corners(-73.9, 40.7)))
    assert pdist(in_metres(points, crs)) == pytest.approx(SIDES, rel=1e-3)


def test_unnamed_coordinates_are_degrees_only_if_they_are_in_range_and_close_together():
    assert pdist(in_metres(corners(10.7, 60), None)) == pytest.approx(SIDES, rel=1e-4)
    assert in_metres([(10, 60), (40, 20), (70, 80)], None) is None
    assert in_metres([(0, 0), (0.3, 0.1), (0.1, 0.4)], None) is None
    assert in_metres([(400, 60), (400.1, 60.1), (400.2, 60.2)], None) is None


def records_at_corners(x, y):
    """Three meters at the corners, under these headers. Their transformer stands at the second."""
    rows = pd.DataFrame(corners(10.7, 60), columns=[x, y]).assign(meter=["m0", "m1", "m2"], phase="A")
    return rows.assign(transformer="t1", **{f"transformer_{x}": rows[x][1], f"transformer_{y}": rows[y][1]})


@pytest.mark.parametrize("axes", [("lon", "lat"), ("POINT_X", "POINT_Y")])
def test_an_estimator_and_the_map_get_metres_and_the_files_keep_degrees(axes):
    table = records_of(open_records(records_at_corners(*axes), FileOptions()))
    readings = Readings(voltage=np.ones((4, 3)), buses=("m0", "m1", "m2"), labels=("a",) * 3)
    inputs = join_inputs(readings, table, None)
    records = inputs.readings.records.meters
    assert pdist([record.position for record in records.values()]) == pytest.approx(SIDES, rel=1e-4)
    assert records["m0"].transformer_position == records["m1"].position

    feeder_map = feeder_map_of(inputs, {}, None)
    assert [site.position for site in feeder_map.sites.values()] == corners(10.7, 60)
    page_map = map_data({"findings": [], "doubts": [], "filled": [], "visits": []}, feeder_map)
    assert page_map["unit"] == "m"
    assert pdist([meter[:2] for meter in page_map["meters"]]) == pytest.approx(SIDES, rel=1e-4)


def test_a_recorded_scenario_gives_metres(write, tmp_path):
    records_at_corners("lon", "lat").to_csv(tmp_path / "survey.csv", index=False)
    times = pd.date_range("2024-01-01", periods=96, freq="h", name="timestamp")
    volts = np.random.default_rng(0).normal(230, 1, (96, 3))
    export = pd.DataFrame(volts, times, pd.Index(["m0", "m1", "m2"], name="meter")).stack().rename("voltage")
    export.to_csv(tmp_path / "export.csv")
    feeder = 'feeder = { readings = "export.csv", records = "survey.csv" }'
    scenario = write("s.toml", f'{feeder}\n[records]\n[[check]]\nestimator = "audit"\n')
    records = feederproof.simulate(scenario).readings.records.meters.values()
    assert sorted(pdist([record.position for record in records])) == pytest.approx(SIDES, rel=1e-4)
