"""Stage: whether the primary has meters, or only the customers do.

With meters on the primary, the edges of the tree are lines and transformers, and the phases that were carried down it
stand. Otherwise an edge only joins two neighbours, and `customers.py` finds their phases and transformers instead.

`Prior.trunk_metered` settles the question if it is given. If not, the first of these cases that holds decides.

    Most edges fit the branch-flow equation exactly.                          primary
    The tree does not carry every phase from its head.                        customers
    The meters are too few to show groups.                                    primary
    With kW:
        Most parents have a service drop of their own.                        customers
        No root is named, and nearly every meter has a load.                  customers
    With voltage alone:
        Many edges fail the test of a direct connection.                      customers
        Most meters have three phases, and transformers part their groups.    customers
    Otherwise.                                                                primary

`metering_evidence.py` has the statistics. Readings that are no more than noise count as those of a primary, so that
nothing more is fitted to them.
"""

from dataclasses import dataclass

import numpy as np

from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Ints
from feederproof.estimators.junctions.network import CustomerNetwork
from feederproof.estimators.wiring.customers import describe_customers, fit_groups, transformer_of_meters
from feederproof.estimators.wiring.draft import Draft
from feederproof.estimators.wiring.metering_evidence import (
    drop_share_between_groups,
    indirect_edge_share,
    loaded_meter_share,
    service_drop_share,
)
from feederproof.estimators.wiring.phases import Phasing

_MIN_METERS = 6  # for groups to show
# A primary has more than this share of exact edges, and no more than these shares of the rest.
_MIN_EXACT_SHARE = 0.5
_MAX_SERVICE_DROP_SHARE = 0.5
_MAX_LOADED_SHARE = 0.95  # A few homes stand empty, but many junctions have no load.
_MAX_INDIRECT_SHARE = 0.2  # Along a primary, only a few wrong edges fail.
_MAX_DROP_BETWEEN_GROUPS = 0.3  # A transformer is about this much of a network's impedance, or more.


@dataclass(frozen=True, eq=False)
class Metering:
    """Whether the primary has meters, with the phases that follow, and any transformers and network."""

    is_primary_metered: bool
    phasing: Phasing  # the final one
    transformer: Ints | None = None  # by bus, if only customers have meters
    network: CustomerNetwork | None = None  # between those, if they have kW
    meters_are_on_lines: bool = True  # They have no service drops, so the branch-flow equations can order them.


def find_metering(draft: Draft, phasing: Phasing) -> Metering:
    """Decide by the cases at the top of this module. `phasing` holds the phases as carried down the draft tree."""
    is_metered_by_prior = draft.readings.prior.trunk_metered
    if is_metered_by_prior or draft.scope.health.too_weak:
        return Metering(True, phasing)
    if is_metered_by_prior is None and _exact_share(draft) > _MIN_EXACT_SHARE:
        return Metering(True, phasing)

    may_be_primary = is_metered_by_prior is None and phasing.is_continuous
    if len(draft.tree.parent) < _MIN_METERS:
        return Metering(may_be_primary, phasing)
    if draft.readings.kw is None:
        return _decide_by_voltage(draft, phasing, may_be_primary)
    return _decide_with_power(draft, phasing, may_be_primary)


def _decide_with_power(draft: Draft, phasing: Phasing, may_be_primary: bool) -> Metering:
    readings = draft.readings
    are_on_lines = phasing.is_continuous and service_drop_share(readings, draft.tree.parent) <= _MAX_SERVICE_DROP_SHARE
    if may_be_primary and are_on_lines:
        readings_with_root = draft.scope.health.readings  # These keep the root even if it is in doubt.
        if readings_with_root.root is not None or loaded_meter_share(readings_with_root) <= _MAX_LOADED_SHARE:
            return Metering(True, phasing)
    return _customers_only(fit_groups(readings), are_on_lines)


def _decide_by_voltage(draft: Draft, phasing: Phasing, may_be_primary: bool) -> Metering:
    readings = draft.readings
    parent = draft.tree.parent
    if not may_be_primary or indirect_edge_share(readings, parent, draft.scope.noise.level) > _MAX_INDIRECT_SHARE:
        return _customers_only(fit_groups(readings), meters_are_on_lines=False)

    # Three-phase customers along low-voltage cables pass both tests, and differ only by their transformers.
    channel_counts = np.bincount(draft.scope.bus_of_channel)
    if np.median(channel_counts) >= 3:
        fit = fit_groups(readings)
        voltage = fit.segments.by_meter(fit.segments.voltage, mean=True)
        if drop_share_between_groups(voltage, transformer_of_meters(fit), parent) > _MAX_DROP_BETWEEN_GROUPS:
            return _customers_only(fit, meters_are_on_lines=False)
    return Metering(True, phasing)


def _customers_only(fit: SecondaryFit, meters_are_on_lines: bool) -> Metering:
    customers = describe_customers(fit)
    return Metering(False, customers.phasing, customers.transformer, customers.network, meters_are_on_lines)


def _exact_share(draft: Draft) -> float:
    """The share of the edges that the branch-flow equation confirms. It is 0 on noisy readings and without kW."""
    has_parent = draft.tree.parent >= 0
    if draft.peeled is None or not has_parent.any():
        return 0.0
    return float(draft.peeled.exact[has_parent].mean())
