"""Every score that the search uses is a difference of `log_posterior`."""

from dataclasses import replace

import numpy as np
import pytest

from feederproof.estimators.audit.assignment import NO_GROUP, NO_TRANSFORMER, UNRECORDED, Assignment
from feederproof.estimators.audit.feeder import solve
from feederproof.estimators.audit.likelihood.joins import JoinTree, likeliest_joins, main_branches
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.posterior import log_posterior
from feederproof.estimators.audit.search.placements import Placements
from feederproof.estimators.audit.search.transformers import assign_transformers
from feederproof.estimators.contract import MeterRecord, Records
from feederproof.estimators.numerics.partitions import first_members, in_order_of_appearance, partition_by


@pytest.fixture(params=["kW", "voltage alone"])
def untidy(request, linear, rng, fitted):
    """A fit with wrong and blank records, positions, a bank, a three-phase meter, and some segments misplaced."""
    transformer = np.repeat(np.arange(12), [6, 3, 1, 2, 3, 3, 3, 3, 3, 3, 3, 3])
    phase = np.append([0, 0, 1, 1, 2, 2, 0, 1, 2], transformer[9:] % 3)
    group = 3 * transformer + phase
    meters = [f"m{6 if 6 <= k < 9 else k}" for k in range(len(group))]
    labels = ["?" if k == 20 else "abc"[(p + (k == 14)) % 3] for k, p in enumerate(phase)]
    channels = " ".join(map(".".join, zip(meters, labels, strict=True)))
    readings = linear(1e-3 * ((group == group[:, None]) + np.eye(len(group))), channels, samples=300, noise=2e-3)

    record = transformer.copy()
    record[[0, 12, 13, 25]] = 5, 2, 2, -1
    records = {
        meter: MeterRecord(f"t{name:02}", None, None, (100.0 * true + 20 * rng.random(), 30.0), (100.0 * name, 0.0))
        for meter, true, name in zip(meters, transformer, record, strict=True)
        if name >= 0
    }
    readings = replace(readings, records=Records(meters=records, verified=frozenset([("transformer", "m30")])))
    fit = fitted(readings if request.param == "kW" else replace(readings, kw=None))
    group[[16, 22, 23, 24, 33]] = group[[28, 28, 28, 28, 3]]
    return replace(fit, assignment=assign_transformers(in_order_of_appearance(group), fit.prior))


def log_posterior_after(fit, is_moved, place):
    """The unit and the rest of the feeder keep their trees, and the unit joins its new group at the top."""
    before = fit.assignment
    membership = fit.joins.membership
    name = np.append(before.name, place.name)
    transformer = np.where(is_moved, place.transformer % len(name), before.transformer)
    after = Assignment(
        partition_by(transformer), np.where(is_moved, place.phase, before.phase), name[np.unique(transformer)]
    )
    recorded_names = after.name[after.name != UNRECORDED]
    assert len(set(recorded_names)) == len(recorded_names)

    sides = likeliest_joins(partition_by(before.group, is_moved), membership.couplings[0])
    others = np.flatnonzero((after.group == after.group[is_moved.argmax()]) & ~is_moved)
    assert others.tolist() == np.flatnonzero((before.group == place.group) & ~is_moved).tolist()
    if len(others):
        sides.append((np.flatnonzero(is_moved), others))
    return log_posterior(after, membership, fit.prior, JoinTree.of_sides(sides, len(is_moved))).total


@pytest.mark.parametrize("kind", ["segments", "those with one record", "main branches", "groups"])
def test_the_scores_of_a_units_placements_differ_as_the_log_posterior_does(untidy, kind):
    unit = {
        "segments": np.arange(len(untidy.group)),
        "those with one record": partition_by(untidy.group, untidy.records.transformer),
        "main branches": main_branches(untidy.group, untidy.joins.membership.couplings[0]),
        "groups": untidy.group,
    }[kind]
    places = untidy.placements(unit)
    rows = [Placements(*row) for row in zip(*places, strict=True)]
    full = np.array([log_posterior_after(untidy, unit == row.unit, row) for row in rows])
    constant = full - places.log_odds
    assert constant == pytest.approx(constant[first_members(places.unit)][places.unit], abs=1e-3)

    is_alone = places.group == NO_GROUP
    is_new = places.transformer == NO_TRANSFORMER
    kinds = ~is_alone, is_alone & ~is_new, is_new & (places.name == UNRECORDED), is_new & (places.name != UNRECORDED)
    assert all(rows_of_kind.any() for rows_of_kind in kinds)


def test_no_other_names_give_the_same_groups_a_higher_log_posterior(untidy):
    best = untidy.assignment

    def prior_with(name):
        return untidy.prior.terms(untidy.prior.tally(best.transformer, best.phase), name).total.sum()

    for first in range(len(best.name)):
        for second in range(first):
            exchanged = best.name.copy()
            exchanged[[first, second]] = best.name[[second, first]]
            assert prior_with(exchanged) <= prior_with(best.name) + 1e-9


def test_the_solution_has_a_higher_log_posterior_than_the_records(town, recorded):
    readings, transformer, _ = town()
    wrong = np.where(np.arange(72) == 5, 4, transformer)
    solution = solve(recorded(readings, wrong), Parameters())
    as_recorded = Assignment(wrong, wrong % 3, np.arange(18))
    of_records = log_posterior(as_recorded, solution.secondary.joins.membership, solution.secondary.prior)
    of_solution = solution.log_posterior()
    assert of_solution.couplings.sum() > of_records.couplings.sum() + 20
    assert of_solution.transformer_records.sum() < of_records.transformer_records.sum()
    assert (of_solution.sensitivities > 0).all()
    assert of_solution.total == pytest.approx(sum(term.sum() for term in of_solution))
