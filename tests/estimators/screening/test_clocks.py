from dataclasses import replace

import numpy as np
import pytest

from feederproof.estimators.screening.clock_offsets import fit_offsets, unsmeared
from feederproof.estimators.screening.clock_steps import Spell, likeliest_lags, restamped, spells_of
from feederproof.estimators.screening.clocks import set_clocks


def stamped_late(array, column, spell, steps):
    array = array.copy()
    array[spell, column] = np.roll(array[:, column], steps, axis=0)[spell]
    return array


@pytest.mark.parametrize(("price", "path"), [(17.9, [0, 0, 1, 1]), (18.1, [0, 0, 0, 0])])
def test_a_change_of_lag_must_earn_its_price(price, path):
    # The mean scores add up to m = 3, so two blocks at the other lag gain 2 x 3 x 3.
    scores = np.array([[0, 3, 0], [0, 3, 0], [0, 0, 3], [0, 0, 3]], float)
    assert likeliest_lags(scores[:, None], price)[:, 0].tolist() == path


def test_a_spell_is_dated_to_the_sample(rng):
    reference = rng.normal(size=1000)
    row = stamped_late(reference[:, None], 0, slice(310, 705), -3).T
    ((start, stop, lag),) = spells_of(row, reference[None], 5)
    assert (start, stop, lag) == (pytest.approx(310, abs=2), pytest.approx(705, abs=2), -3)
    assert spells_of(rng.normal(size=(1, 1000)), reference[None], 5) == []


def test_readings_go_back_to_their_times(readings_of):
    true = np.arange(100.0)
    late = readings_of(np.array([true, np.where(true >= 50, true - 2, true)]))
    voltage = restamped(late, ("voltage",), [([1], [Spell(50, 100, 2)])]).voltage
    known = ~np.isnan(voltage[:, 1])
    assert (voltage[known, 1] == true[known]).all() and (voltage[:, 0] == true).all()
    assert np.flatnonzero(~known).tolist() == [*range(38, 60), 98, 99]


@pytest.mark.parametrize(
    ("spell", "words", "since"),
    [
        (slice(None), "1 h late", None),
        (slice(24 * 120 + 12, None), "1 h late from 2024-04-30", "2024-04-30"),
        (slice(24 * 30 + 12), "1 h late until 2024-01-31", "2024-01-31"),
        (slice(24 * 100 + 12, 24 * 130 + 12), "1 h late from 2024-04-10 until 2024-05-10", "2024-05-10"),
    ],
)
def test_a_change_anywhere_in_the_period_is_named_dated_and_corrected(town, spell, words, since):
    true = town(6, samples=24 * 150)[0]
    late = replace(true, voltage=stamped_late(true.voltage, 5, spell, 1), kw=stamped_late(true.kw, 5, spell, 1))
    corrected, clocks = set_clocks(late)
    assert [(f.subject, f.found, f.since) for f in clocks.findings] == [("m5", words, since)] and not clocks.power
    for name in ("voltage", "kw"):
        known = ~np.isnan(getattr(corrected, name))
        assert (getattr(corrected, name) == getattr(true, name))[known].all() and (~known).sum() <= 50
    assert set_clocks(true)[1].in_step


def test_power_that_goes_late_on_a_date(town):
    true = town(6)[0]
    clocks = set_clocks(replace(true, kw=stamped_late(true.kw, slice(None), slice(24 * 40 + 12, None), 1)))[1]
    assert clocks.notes == ["Power is stamped 1 h late from 2024-02-10 against voltage; corrected."]


@pytest.mark.parametrize("late", [0.3, -0.2])
def test_a_part_of_a_step_is_measured_and_undone(rng, late):
    true = np.append(0, np.append(rng.normal(size=500), 0))
    smeared = (1 - abs(late)) * true + abs(late) * np.roll(true, int(np.sign(late)))
    fit = fit_offsets(np.array([smeared, true + rng.normal(0, 0.1, 502)]), np.array([true, true]), np.arange(2))
    assert (fit.offset[0], fit.smear[0]) == pytest.approx((late, abs(late))) and fit.significant.tolist() == [1, 0]
    assert unsmeared(smeared[:, None], np.array([late]))[:, 0] == pytest.approx(true)
