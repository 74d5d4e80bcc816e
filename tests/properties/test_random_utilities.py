import tomllib

import numpy as np
import pytest
from hypothesis import given, settings

import feederproof
from feederproof.harness.properties.conditions import CONDITIONS, keys_of
from feederproof.harness.properties.utility import DrawnUtility, marks, random_utility
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.scoring.calibration import sure_counts
from feederproof.strategies import utilities


def accuses_exporters(readings):
    """Wrong wherever there is PV, and nowhere else."""
    meters = {readings.buses[k] for k in np.flatnonzero(np.nanmin(readings.kw, axis=0) < 0)}
    return {"findings": [{"kind": "foreign", "subject": meter} for meter in meters]}


def gives_only_edges(readings):
    return {"edges": []}


def test_every_draw_is_a_valid_scenario_and_every_condition_comes_up(data):
    data("swiss")
    drawn = [random_utility(0, number) for number in range(300)]
    assert {name for utility in drawn for name in utility.conditions} == CONDITIONS.keys()
    for utility in drawn:
        records = Scenario.model_validate(utility.settings | {"check": [{"estimator": "audit"}]}).records
        wrong = records.phase_percent + records.transformer_phase_percent + records.lateral_percent
        assert 20 <= utility.customers <= 400 and wrong * records.share_factor[0] <= 40 + 1e-9
    assert len(keys_of((("customers who move", 0), ("a section switched away", 0)))["change"]) == 2


@settings(max_examples=3)
@given(utilities())
def test_the_audit_answers_on_a_drawn_utility_and_its_figures_add_up(utility):
    metrics, meters = utility.metrics("audit"), len(utility.readings.channels)
    assert 20 <= meters <= 620 and utility.readings.records.meters.keys() == utility.readings.channels.keys()
    assert metrics["false_findings_per_1000_meters"] == pytest.approx(1000 * metrics["false_findings"] / meters)


HARD = {
    "a wrong lateral outweighs the right one with its label": DrawnUtility(
        929697, 400, (("spot voltages", 0), ("wrong phases by lateral", 1), ("several feeders", 1))
    ),
    "a winding is most of its feeder's reference": DrawnUtility(
        334204, 20, (("transformers across two phases", 0), ("customers who move", 1), ("several feeders", 0))
    ),
}


@pytest.mark.parametrize("case", HARD)
def test_no_finding_is_sure_and_false_where(case):
    sure, right = sure_counts(marks(HARD[case], "audit").finding_calibration)
    assert sure == right


def test_a_failure_shrinks_to_the_condition_that_causes_it_and_replays(tmp_path):
    chosen = (("apartment blocks", 0), ("PV", 1), ("no kvar", 0), ("coarse volts", 0), ("wrong phases by meter", 1))
    with pytest.raises(AssertionError, match="20 meters, with PV:\nfalse_findings is 8") as failure:
        DrawnUtility(5, 45, chosen).assert_within(accuses_exporters, save_to=tmp_path)
    (file,) = tmp_path.glob("*.toml")
    assert f"Replay: feederproof run {file}" in str(failure.value)
    assert tomllib.loads(file.read_text(encoding="utf-8"))["check"][0]["max"] == {"false_findings": 0}


def test_a_saved_utility_gives_the_same_metrics(tmp_path):
    utility = DrawnUtility(5, 30, (("wrong transformers", 2), ("bad joints", 0), ("customers who move", 0)))
    (result,) = feederproof.run(utility.save(tmp_path / "case"))["results"]
    assert result["metrics"] == utility.metrics("audit") and result["limits"] == {"max.false_findings": 0}


def test_a_share_with_no_value_is_passed_over_but_a_missing_answer_is_not():
    plain = DrawnUtility(5, 20, ())
    plain.assert_within(accuses_exporters, min={"phase_recall_percent": 95})
    for estimator, limits in ((gives_only_edges, {}), (accuses_exporters, {"min": {"phase_recal_percent": 95}})):
        with pytest.raises(AssertionError, match="is set, but there is no"):
            plain.assert_within(estimator, save_to=None, **limits)
