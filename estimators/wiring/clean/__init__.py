"""The topology from readings with kW and kvar and without noise, which fit the branch-flow equation almost exactly.

The objective is the tree, and the connection of each bus to its parent, that minimise

    sum over the edges of  log( mean square residual of the edge's branch-flow equation ).

`peeling.peel` seeks it greedily, one edge at a time. It starts from a *draft* tree, which was drawn from the voltages
alone, and fits *increments*, which are the changes from one reading to the next.

An edge's equation involves the voltages at its two ends and all the power that is drawn beyond it. So the tree is built
from the leaves up, and a bus's parent is found in one of two ways:

- By its own edge, if that is a line or a transformer on the parent's phases. Only the parent's voltage fits.
- By the parent's edge, which is the last to carry the bus's current. This is for a bus whose own edge cannot be fitted.
  The voltage across two phases, for one, depends on the angle between them, which no meter reads.

A bus is *open* until it has a parent. Its *flow* is the kW + j kvar that enter it, for its own load and all beyond it.
Voltages and flows are held as *pairs*, (channels, 2, increments): the value before each increment and that after it.

| File | Job |
|---|---|
| `samples.py` | The increments that are used |
| `edge_fit.py` | The branch-flow equation of one edge, and its losses |
| `forest.py` | The tree so far, and the flow into each of its buses |
| `parents.py` | The search for the parent that fits a bus's own edge |
| `children.py` | The search for the children whose currents an edge carries |
| `current_pattern.py` | The connection of such a child |
| `families.py` | That search under an unknown parent, and among switching capacitors |
| `adoption.py` | The last bus that carries such a child's current |
| `visit_order.py` | An order of the buses that puts children before their parents |
| `peeling.py` | The algorithm that builds the tree from these |
"""
