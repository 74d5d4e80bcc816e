"""The products of edges' regressors, in compiled loops. The regressors themselves are never written out.

Parameter k of an edge has the regressor (pattern k) x (the currents summed over its subtree), on every channel in that
subtree. With errors of precision W, the product of the regressors k of edge a and l of edge b is

    sum over current slots s, t and phases p, q of  pattern[k, s, p] pattern[l, t, q] I_ab[s, t] W_ab[p, q]

I_ab holds the products over time of the two subtrees' currents. W_ab holds W summed over their channels, by phase.

Both are sums over the buses of a and of b, and are stored for the edges of the present tree. Any other set of buses is
a sum of those edges' subtrees with signs: in the chain 1 - 2 - 3, {1, 3} = {1, 2, 3} - {2, 3} + {3}. One move away
such a sum has only a few terms, which makes the products of a new edge cheap.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.compiled import compile_inline, compile_loop

# `impedance_prior.py` has these too, but a compiled loop may take no constant from another file.
_PHASES = 3
_CURRENT_SLOTS = 6


class SparsePatterns(NamedTuple):
    """The entries of `impedance_prior.PATTERNS` that are not zero."""

    start: Ints  # (patterns + 1,): pattern k has the entries from start[k] up to start[k + 1]
    slot: Ints  # (entries,)
    phase: Ints  # (entries,)
    value: Floats  # (entries,)

    @classmethod
    def of(cls, patterns: Floats) -> "SparsePatterns":
        """List the entries of these (patterns, slots, phases) matrices."""
        pattern, slot, phase = patterns.nonzero()
        start = np.searchsorted(pattern, np.arange(len(patterns) + 1))
        # An unsigned index spares the loops a test of its sign.
        return cls(start.astype(np.uint8), slot.astype(np.uint8), phase.astype(np.uint8), patterns[patterns != 0])


class PairSums(NamedTuple):
    """By pair of buses, or by pair of subtrees. The last axis is a small matrix, laid out row by row."""

    currents: Floats  # (first, second, 6 * 6): I
    weights: Floats  # (first, second, 3 * 3): W
    drops: Floats  # (first, second, patterns): the first's currents times the second's weighted drops, by pattern


class SignedSums(NamedTuple):
    """Sets of buses, each as a sum of the present tree's subtrees."""

    term_count: Ints  # (sets,)
    edge: Ints  # (sets, terms): the present edge whose subtree is the term
    sign: Floats  # (sets, terms): 1 or -1


class EdgeRegressors(NamedTuple):
    """Of some edges, which the present tree need not have. Their parameters are numbered edge after edge."""

    terms: SignedSums
    kind: Ints  # (edges,): 0 for single-phase, and 1 for any other
    start: Ints  # (edges + 1,): edge e has the parameters from start[e] up to start[e + 1]
    edge: Ints  # (parameters,)
    pattern: Ints  # (parameters,)
    drop_products: Floats  # (parameters,): X' W y, each regressor's weighted product with the drops


@compile_loop
def signed_sums(bus_sets: Ints, subtrees: Ints, lower_bus: Ints, top_down: Ints) -> SignedSums:
    """Write each set of buses as a sum of subtrees.

    Args:
        bus_sets: (sets,), bit masks without the top bus.
        subtrees: (edges,), of the present tree.
        lower_bus: (edges,), the bus at the top of each subtree.
        top_down: the edges, each after those above it.
    """
    term_count = np.zeros(len(bus_sets), np.intp)
    term_edge = np.zeros((len(bus_sets), len(subtrees)), np.intp)
    sign = np.zeros((len(bus_sets), len(subtrees)))
    for row, bus_set in enumerate(bus_sets):
        sum_so_far = 0
        for edge in top_down:
            bit = 1 << lower_bus[edge]
            if (bus_set & bit) != (sum_so_far & bit):
                term_edge[row, term_count[row]] = edge
                sign[row, term_count[row]] = 1 if bus_set & bit else -1
                term_count[row] += 1
                # Every bus of this subtree is so far in the sum or every one is out of it, so adding or subtracting the
                # subtree flips all their bits.
                sum_so_far ^= subtrees[edge]
    return SignedSums(term_count, term_edge, sign)


@compile_loop
def edge_kinds(subtrees: Ints, buses_on_phase: Ints) -> Ints:
    """0 for each subtree that has at most one phase, and 1 for any other. Both arguments are bit masks."""
    kind = np.empty(len(subtrees), np.intp)
    for edge, subtree in enumerate(subtrees):
        phase_count = 0
        for buses in buses_on_phase:
            if subtree & buses:
                phase_count += 1
        kind[edge] = 1 if phase_count > 1 else 0
    return kind


@compile_loop
def edge_regressors(terms: SignedSums, kind: Ints, parameter_counts: Ints, sums: PairSums) -> EdgeRegressors:
    """Number the parameters of edges with these subtrees and kinds. `parameter_counts` goes by kind."""
    start = np.zeros(len(kind) + 1, np.intp)
    for edge in range(len(kind)):
        start[edge + 1] = start[edge] + parameter_counts[kind[edge]]
    edge_of = np.empty(start[-1], np.intp)
    pattern_of = np.empty(start[-1], np.intp)
    drop_products = np.empty(start[-1])
    by_pattern = np.empty(sums.drops.shape[2])
    for edge in range(len(kind)):
        _fill_pair_sum(sums.drops, terms, edge, edge, by_pattern)
        for pattern in range(parameter_counts[kind[edge]]):
            parameter = start[edge] + pattern
            edge_of[parameter] = edge
            pattern_of[parameter] = pattern
            drop_products[parameter] = by_pattern[pattern]
    return EdgeRegressors(terms, kind, start, edge_of, pattern_of, drop_products)


@compile_loop
def gram_with_present(patterns: SparsePatterns, sums: PairSums, edges: EdgeRegressors, present_start: Ints) -> Floats:
    """(parameters of `edges`, present parameters): the products of their regressors."""
    start = edges.start
    present_count = len(present_start) - 1
    gram = np.empty((start[-1], present_start[-1]))
    currents = np.empty((present_count, _CURRENT_SLOTS**2))
    weights = np.empty((present_count, _PHASES**2))
    scratch = np.empty((_PHASES, _CURRENT_SLOTS))
    for a in range(len(start) - 1):
        _fill_row_sum(sums.currents, edges.terms, a, currents)
        _fill_row_sum(sums.weights, edges.terms, a, weights)
        rows = (start[a], start[a + 1])
        for b in range(present_count):
            columns = (present_start[b], present_start[b + 1])
            _fill_block(patterns, currents[b], weights[b], scratch, gram, rows, columns)
    return gram


@compile_loop
def grams_within_moves(patterns: SparsePatterns, sums: PairSums, edges: EdgeRegressors, added: Ints) -> Floats:
    """The products among the regressors that each move adds.

    Args:
        added: (moves, any): which of `edges` each move adds, and then -1s.

    Returns:
        (moves, size, size). A move's parameters come first, in the order of its edges, and only the lower triangle
        among them is filled.
    """
    start = edges.start
    offset = _parameter_offsets(start, added)
    size = offset.max()
    grams = np.empty((len(added), size, size))
    currents = np.empty(_CURRENT_SLOTS**2)
    weights = np.empty(_PHASES**2)
    scratch = np.empty((_PHASES, _CURRENT_SLOTS))
    for move in range(len(added)):
        for i, a in enumerate(added[move]):
            if a < 0:
                break
            rows = (offset[move, i], offset[move, i + 1])
            for j in range(i + 1):
                columns = (offset[move, j], offset[move, j + 1])
                _fill_pair_sum(sums.currents, edges.terms, a, added[move, j], currents)
                _fill_pair_sum(sums.weights, edges.terms, a, added[move, j], weights)
                _fill_block(patterns, currents, weights, scratch, grams[move], rows, columns)
    return grams


@compile_loop
def _parameter_offsets(start: Ints, added: Ints) -> Ints:
    """Where each added edge's parameters begin among those of its move, and where the last edge's end."""
    offset = np.zeros((len(added), added.shape[1] + 1), np.intp)
    for move in range(len(added)):
        for i, edge in enumerate(added[move]):
            if edge >= 0:
                offset[move, i + 1] = offset[move, i] + start[edge + 1] - start[edge]
    return offset


@compile_inline
def _fill_row_sum(table: Floats, terms: SignedSums, a: int, out: Floats) -> None:
    """Fill `out` with the entries that a table of `PairSums` would have for set `a` and every present subtree."""
    total = out.reshape(-1)  # One long loop is quicker than many short ones.
    total.fill(0)
    for i in range(terms.term_count[a]):
        sign = terms.sign[a, i]
        term = table[terms.edge[a, i]].reshape(-1)
        for n in range(len(total)):
            total[n] += sign * term[n]


@compile_inline
def _fill_pair_sum(table: Floats, terms: SignedSums, a: int, b: int, out: Floats) -> None:
    """Fill `out` with the entry that a table of `PairSums` would have for the sets `a` and `b`."""
    for n in range(len(out)):
        out[n] = 0
    for i in range(terms.term_count[a]):
        for j in range(terms.term_count[b]):
            sign = terms.sign[a, i] * terms.sign[b, j]
            first = terms.edge[a, i]
            second = terms.edge[b, j]
            for n in range(len(out)):
                out[n] += sign * table[first, second, n]


@compile_inline
def _fill_block(
    patterns: SparsePatterns,
    currents: Floats,
    weights: Floats,
    scratch: Floats,
    gram: Floats,
    rows: tuple[int, int],
    columns: tuple[int, int],
) -> None:
    """Evaluate the sum at the top of this file for two edges, whose parameters span these rows and columns."""
    start, slot, phase, value = patterns
    for row_pattern in range(rows[1] - rows[0]):
        # The sum over s and p comes first, and leaves scratch[q, t].
        for q in range(_PHASES):
            for t in range(_CURRENT_SLOTS):
                scratch[q, t] = 0
        for entry in range(start[row_pattern], start[row_pattern + 1]):
            for q in range(_PHASES):
                weight = value[entry] * weights[_PHASES * phase[entry] + q]
                if weight != 0:  # Most are 0 for a single-phase edge.
                    for t in range(_CURRENT_SLOTS):
                        scratch[q, t] += weight * currents[_CURRENT_SLOTS * slot[entry] + t]
        for column_pattern in range(columns[1] - columns[0]):
            total = 0.0
            for entry in range(start[column_pattern], start[column_pattern + 1]):
                total += value[entry] * scratch[phase[entry], slot[entry]]
            gram[rows[0] + row_pattern, columns[0] + column_pattern] = total
