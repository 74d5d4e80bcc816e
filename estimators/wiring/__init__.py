"""`robust`, our estimator for real meters. docs/methods.md gives the equations of each stage."""

from dataclasses import dataclass

from feederproof.estimators.contract import Estimate, Readings
from feederproof.estimators.screening.health import check_health
from feederproof.estimators.wiring.answer import as_estimate
from feederproof.estimators.wiring.confidence import weigh_confidence
from feederproof.estimators.wiring.draft import draft_tree
from feederproof.estimators.wiring.final_tree import find_tree
from feederproof.estimators.wiring.groups import find_groups
from feederproof.estimators.wiring.phases import find_phases
from feederproof.estimators.wiring.scope import settle_scope


@dataclass(frozen=True)
class Robust:
    """It has no settings: the readings show their noise and, unless the prior says, whether the trunk is metered."""

    def __call__(self, readings: Readings) -> Estimate:
        health = check_health(readings)  # screens the data, and models the noise
        scope = settle_scope(health)
        draft = draft_tree(scope)
        phasing = find_phases(draft)
        groups = find_groups(draft, phasing)
        tree = find_tree(draft, groups)
        confidence = weigh_confidence(draft, groups, tree)
        return as_estimate(draft, groups, tree, confidence)
