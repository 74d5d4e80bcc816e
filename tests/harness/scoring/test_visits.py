from feederproof.estimators.contract import Finding, MeterRecord, Records
from feederproof.harness.scoring.findings import Verdict
from feederproof.harness.scoring.visits import clock_offset, visit_metrics

RECORDS = Records(meters={f"m{k}": MeterRecord(f"t{k // 4}") for k in range(20)})  # four meters to a transformer


def verdict(kind, meter_number, is_right, value=None):
    meter = f"m{meter_number}"
    return Verdict((kind, meter), Finding(kind, meter, "a", value, 0.99), is_right)


def test_a_transformers_phase_and_a_meters_findings_each_take_one_visit():
    of_transformer = [verdict("phase", 0, False, "b"), verdict("phase", 1, True, "b"), verdict("phase", 2, True, "b")]
    of_one_meter = [verdict("phase", 3, False, "c"), verdict("polarity", 3, True)]
    false_findings = [verdict("phase", 4, False, "b"), verdict("transformer", 5, False)]
    metrics = visit_metrics([*of_transformer, *of_one_meter, *false_findings], RECORDS)
    assert metrics == {"site_visits": 4, "wasted_site_visits": 2}


def test_two_meters_share_a_visit_only_for_a_phase_on_a_recorded_transformer():
    def visit_count(kind, meter_numbers):
        return visit_metrics([verdict(kind, number, True, "b") for number in meter_numbers], RECORDS)["site_visits"]

    assert visit_count("phase", [0, 1]) == 1
    assert visit_count("polarity", [0, 1]) == 2
    assert visit_count("phase", [98, 99]) == 2


def test_a_clock_offset_that_five_meters_share_takes_no_visit():
    late = [verdict("clock", k, True, f"1 h late from 2024-03-1{k}") for k in range(5)]
    assert visit_metrics(late[:4], RECORDS)["site_visits"] == 4
    assert visit_metrics([*late, verdict("clock", 9, True, "2 h early")], RECORDS)["site_visits"] == 1


def test_a_clock_offset_has_no_dates():
    assert clock_offset("1 h late from 2024-03-10 until 2024-04-01") == "1 h late"
    assert clock_offset(None) == ""
