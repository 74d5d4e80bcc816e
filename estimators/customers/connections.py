"""Where each customer is connected: its winding and its transformer. The drops and the sorting are fitted in turn."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.coupling import Coupling, fit_couplings
from feederproof.estimators.customers.drops import Drops, fit_drops
from feederproof.estimators.customers.naming import transformers_of
from feederproof.estimators.customers.on_file import OnFile
from feederproof.estimators.customers.polarity import own_impedance, p_reversed
from feederproof.estimators.customers.services import Services
from feederproof.estimators.customers.windings import Options, Sorter

_PASSES = 3  # unless the windings settle sooner
_SETTLED = 0.01  # of the windings, which may still change


@dataclass(frozen=True, eq=False)
class Connections:
    """Arrays go by service."""

    services: Services  # with reversed transducers turned round
    on_file: OnFile
    winding: Ints  # numbered without gaps
    transformer: Ints  # among `on_file.names`, or past them
    slots: Ints  # the windings as `Drops` numbers them
    drops: Drops
    couplings: list[Coupling]

    def singly(self) -> "Connections":
        """With each service a winding, and each meter a transformer, of its own."""
        each, meter = np.arange(len(self.winding)), self.services.meter
        slots = _slotted(each, meter, self.on_file)
        drops = fit_drops(self.services, slots, False) if self.services.power else self.drops
        return replace(self, winding=each, transformer=meter, slots=slots, drops=drops, couplings=[])

    def options(self, unit: Ints) -> Options:
        return self._sorter.options(unit, self.winding, self.transformer)

    def given(self, phase: Floats) -> "Connections":
        """Named again, with these probabilities of each winding's phase in place of its labels."""
        on_file = replace(self.on_file, belief=phase[self.winding])
        return replace(self, on_file=on_file, transformer=transformers_of(self.winding, on_file))

    @cached_property
    def _sorter(self) -> Sorter:
        return Sorter(self.couplings, self.on_file, self.slots)


def find_connections(services: Services, on_file: OnFile, slots: Ints | None = None) -> Connections:
    """It starts from these windings, or else from those on record."""
    placed = (on_file.transformer >= 0) & (on_file.phase >= 0)
    named = (on_file.transformer >= 0).mean() > 0.5
    if slots is None:
        alone = 3 * (len(on_file.names) + np.arange(len(placed)))
        slots = np.where(placed, 3 * on_file.transformer + on_file.phase, alone)
    if (turned := p_reversed(*own_impedance(services))[services.meter] > 0.5).any():
        services = replace(services, sign=np.where(turned, -services.sign, services.sign))
    drops = None
    for number in range(_PASSES):
        # The nearest windings may be a transformer's own, until records or a first pass have gathered those.
        grouped = bool(named and (number or placed.mean() > 0.5))
        drops = fit_drops(services, slots, grouped, drops)
        couplings = fit_couplings(services, drops)
        winding = Sorter(couplings, on_file, slots).windings()
        transformer = transformers_of(winding, on_file)
        before, slots = slots, _slotted(winding, transformer, on_file)
        on_file = on_file.learned(slots, transformer)
        pairs = len(np.unique(before * (slots.max() + 1) + slots))
        if pairs * (1 - _SETTLED) <= min(len(np.unique(before)), len(np.unique(slots))):
            break
    assert drops
    return Connections(services, on_file, winding, transformer, slots, drops, couplings)


def _slotted(winding: Ints, transformer: Ints, on_file: OnFile) -> Ints:
    """Past a transformer's largest winding with each label, any more count as other transformers'."""
    labels, sizes = on_file.phase_by_labels(winding), np.bincount(winding)
    owner = np.unique(transformer, return_inverse=True)[1][np.unique(winding, return_index=True)[1]]
    slot = 3 * owner + labels.argmax(axis=1)
    for number in np.flatnonzero(np.bincount(owner) > 1):
        members = np.flatnonzero(owner == number)
        members = members[np.argsort(-sizes[members], kind="stable")]
        if len(members) > 3:  # Then two may be on one phase, as along a primary.
            chosen = members[np.unique(labels[members].argmax(axis=1), return_index=True)[1]]
            others = np.setdiff1d(members, chosen)
            slot[others] += 3 * (len(owner) + others - number)
        else:
            slot[members] = 3 * number + linear_sum_assignment(labels[members], maximize=True)[1]
    return (3 * np.unique(slot // 3, return_inverse=True)[1] + slot % 3)[winding]
