"""The estimators, each of which turns `Readings` into an `Estimate`. Start with contract.py, which defines both.

Nothing here imports the harness or OpenDSS, or sees the ground truth.
"""

# Each name has a "module:class" and its fixed options. The class is a string, so that a listing imports no estimator.
BUILT_IN: dict[str, tuple[str, dict[str, object]]] = {
    "robust": ("feederproof.estimators.wiring:Robust", {}),
    "audit": ("feederproof.estimators.audit.estimator:Audit", {}),
    "chow-liu": ("feederproof.estimators.paper.chow_liu:ChowLiu", {}),
    "chow-liu-sequence": ("feederproof.estimators.paper.chow_liu:ChowLiu", {"sequence": True}),
    "chow-liu-mesh": ("feederproof.estimators.paper.meshed:MeshedChowLiu", {}),
    "unchanged": ("feederproof.estimators.baselines.unchanged:Unchanged", {}),
    "single-phase": ("feederproof.estimators.baselines.single_phase:SinglePhase", {}),
    "dc-switch": ("feederproof.estimators.baselines.dc_switch:DcSwitch", {}),
    "pairwise-regression": ("feederproof.estimators.baselines.pairwise_regression:PairwiseRegression", {}),
    "recursive-grouping": ("feederproof.estimators.baselines.recursive_grouping:RecursiveGrouping", {}),
    "k-means": ("feederproof.estimators.baselines.k_means:KMeansPhases", {}),
    "spectral": ("feederproof.estimators.baselines.spectral:Spectral", {}),
}
