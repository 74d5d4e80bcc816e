"""An estimator for real meters. docs/estimators.md explains each stage."""

from dataclasses import dataclass, replace

import numpy as np

from feederproof.errors import FeederproofError, some
from feederproof.estimators.contract import Bools, Estimate, Floats, Readings
from feederproof.estimators.labels import name_phases
from feederproof.estimators.robust.cleaning import tap_changes, with_gaps, without_faults
from feederproof.estimators.robust.denoised import denoised_tree
from feederproof.estimators.robust.margins import Tree, informative_tree
from feederproof.estimators.robust.noise import MOST_CHANNELS, filled, noise_level
from feederproof.estimators.robust.peers import Peers
from feederproof.estimators.robust.phases import VOTING_SAMPLES, Phasing, find_phases
from feederproof.estimators.robust.refit import refit
from feederproof.estimators.robust.votes import shared_transformers
from feederproof.estimators.tree import Constraints, top_down

_MOST_FILLED = 1000  # channels


@dataclass(frozen=True)
class Robust:
    """It has no settings: the readings show how noisy they are, and whether the trunk is metered."""

    def __call__(self, readings: Readings) -> Estimate:
        if (changes := readings.consecutive.sum()) < 4:
            raise FeederproofError(
                f"Too few samples: {changes} usable changes between consecutive readings. "
                "Supply a longer period; a useful answer takes a few hundred."
            )
        limits, peers = Constraints.of(readings), Peers(readings, 500)
        readings, notes = without_faults(replace(readings, angle=None), peers)
        noise = noise_level(readings, peers)
        if noise:
            notes.append(f"The voltages' errors act like {100 * noise:.2g}% of noise.")
        if noise and len(readings.buses) <= MOST_CHANNELS:
            tree, phasing = denoised_tree(readings, limits, peers.moving, noise)
        else:
            tree, phasing = _sharp_tree(readings, limits, peers, bool(noise), notes)
        confidence = _tempered(readings, tree, limits, peers, phasing, notes)
        names, children = list(readings.channels), [bus for bus in top_down(tree.parent) if tree.parent[bus] >= 0]
        customers_only = not phasing.backbone
        return Estimate(
            root=names[tree.root],
            edges=[(names[tree.parent[bus]], names[bus]) for bus in children],
            phases=name_phases(readings, phasing.phase),
            edge_confidence=np.round(confidence[children], 3).tolist(),
            runner_up=[names[other] if other >= 0 else None for other in tree.runner_up[children]],
            phase_confidence={
                bus: {readings.labels[k]: round(min(float(phasing.confidence[k]), 0.999), 3) for k in columns}
                for bus, columns in readings.channels.items()
            },
            transformers=shared_transformers(readings, Peers(readings, VOTING_SAMPLES), phasing.phase)
            if customers_only
            else None,
            notes=[*notes, *phasing.notes],
        )


def _sharp_tree(
    readings: Readings, limits: Constraints, peers: Peers, noisy: bool, notes: list[str]
) -> tuple[Tree, Phasing]:
    """Chow-Liu, between tap changes, and then checked against the powers."""
    tree, rivals = informative_tree(_on_common_samples(readings, peers.moving), limits)
    if noisy:
        notes.append(f"With over {MOST_CHANNELS:,} channels the noise cannot be taken out of the tree.")
        return replace(tree, confidence=0.5 * tree.confidence), find_phases(readings, tree.parent, walk=False)
    taps = tap_changes(readings, tree.parent)
    if 0 < taps.sum() < 0.7 * readings.consecutive.sum():
        notes.append(f"Regulators tapped between {taps.sum():,} pairs of readings, which were left out.")
        # A tap change moves every bus behind the regulator at once and would outweigh a day of load changes.
        readings = with_gaps(readings, taps)
        # A tap position multiplies the voltages behind it, which logarithms turn into a constant.
        logarithms = replace(readings, voltage=np.log(np.maximum(readings.voltage, 1e-9)) + 30)
        tree, rivals = informative_tree(_on_common_samples(logarithms, peers.moving), limits)
    phasing = find_phases(readings, tree.parent)
    if readings.kw is not None and phasing.backbone:
        tree = refit(readings, tree, rivals, phasing.phase, limits)
    return tree, phasing


def _on_common_samples(readings: Readings, moving: Bools) -> Readings:
    """Rival parents differ by less than two sets of samples do, so all should be judged on the same ones."""
    if len(moving) > _MOST_FILLED or not (lost := np.isnan(readings.voltage[:, moving]).sum(axis=1) > 0).any():
        return readings
    breaks = lost[1:] | lost[:-1]
    if 2 * (readings.consecutive & ~breaks).sum() >= readings.consecutive.sum():
        return with_gaps(readings, breaks)
    if 3 * len(moving) > len(readings.voltage):
        return readings
    voltage = readings.voltage.copy(order="F")
    voltage[:, moving] = filled(voltage[:, moving])
    return replace(readings, voltage=voltage)


def _tempered(
    readings: Readings, tree: Tree, limits: Constraints, peers: Peers, phasing: Phasing, notes: list[str]
) -> Floats:
    """Lower the confidence for what the stages took for granted, and say when the tree is not to be trusted."""
    names, confidence = list(readings.channels), np.minimum(tree.confidence, 0.999)
    still = np.bincount(peers.bus, peers.moving) == 0
    # Any edge may pass over a meter that says nothing.
    confidence *= 1 - np.mean(still & (tree.parent >= 0))
    confidence[still | ((tree.parent >= 0) & still[tree.parent])] = 0.05
    if still.any():
        notes.append(
            f"No usable change in voltage at {some(names[bus] for bus in np.flatnonzero(still))}: placed by guess."
        )
    if not phasing.backbone:
        confidence *= 0.5
        notes.append("The trunk has no meters, so an edge only joins neighbouring meters; it need not be a wire.")
    elif not limits.heads:
        confidence = np.minimum(confidence, 0.9)
        notes.append(f"No root was given, so the tree hangs from {names[tree.root]}, the steadiest bus.")
    for a, b in limits.known:
        confidence[a if tree.parent[a] == b else b] = 1
    if (tree.parent >= 0).any() and (expected := confidence[tree.parent >= 0].mean()) < 0.7:
        notes.append(
            f"These readings cannot support a tree: expect only about {100 * expected:.0f}% of its edges to be right. "
            "More days, finer voltage readings, or kW and kvar would help. Phases need far less; see their confidence."
        )
    return confidence
