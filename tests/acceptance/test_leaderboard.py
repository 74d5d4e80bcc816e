"""Anyone's estimator on a track, from the command line to the page."""

import pandas as pd
import pytest

TRACK = """
rank_by = "phase_percent"
feeder = { kind = "utility", customers = 40, km = 4, seed = 2 }
repeats = 3
time.days = 28
meters = { buses = "customers", power = true, one_reading = true, head = true }
records.phase_percent = 10

[[check]]
estimator = "audit"
"""
ESTIMATORS = """
def all_on_a(readings):
    return {"phases": {meter: {label: "a"} for meter, label in zip(readings.buses, readings.labels)}}

def broken(readings):
    raise ValueError("<b>no luck</b>")
"""
HEAD_CHECKING_PROGRAM = """
import csv, json, sys
rows = list(csv.DictReader(open(sys.argv[2], encoding="utf-8")))
assert {row["phase"] for row in rows} == set("abc")
assert len(rows) == 3 * 28 * 24
print(json.dumps({"findings": []}))
"""


def test_estimators_from_the_command_line_are_ranked_and_a_crash_counts_as_no_change(cli, write, open_page, tmp_path):
    write("cases/track.toml", TRACK)
    write("mine.py", ESTIMATORS)
    write("check_head.py", HEAD_CHECKING_PROGRAM)
    command = "{python} check_head.py {meters} {head}"
    flags = ["--estimator", "mine:all_on_a", "--estimator", "mine:broken", "--command", command]
    run = cli("run", "cases/track.toml", *flags, "--out", "out", "--json", users_code=True).json
    standings = {standing["estimator"]: standing for standing in run["leaderboard"]}
    ranks = {"audit": 1, "unchanged": 2, "mine:broken": 2, command: 2, "mine:all_on_a": 5}
    assert {estimator: standing["rank"] for estimator, standing in standings.items()} == ranks
    assert standings["unchanged"]["metrics"]["phase_percent"] == 90
    assert standings["mine:broken"]["unanswered"] == 3
    assert standings[command]["unanswered"] == 0
    assert standings["mine:all_on_a"]["metrics"]["false_findings"] > 0

    table = pd.read_csv(tmp_path / "out" / "leaderboard.csv").set_index("estimator")
    assert table["rank"].to_dict() == ranks
    assert table.phase_percent["audit"] == pytest.approx(standings["audit"]["metrics"]["phase_percent"], abs=1e-3)

    page = open_page(tmp_path / "out" / "report.html")
    assert "<b>no luck</b>" in page.inner_text("body")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as SVG").first.click()
    svg = download.value.path().read_text(encoding="utf-8")
    assert svg.startswith("<svg")
    assert "Phases right" in svg


def test_a_misspelt_estimator_is_refused_before_any_trial(cli, write):
    write("mine.py", ESTIMATORS)
    assert "cannot be loaded" in cli("run", "standard-v1", "--estimator", "mine:all_on_b", code=2).stderr
