"""Recover the junctions between customers, which have no meters, from the impedances that the customers share.

Under LinDistFlow, the fall in meter i's voltage with meter j's load is the impedance of the path that the two share
from the source. That is a tree metric (Park, Deka and Chertkov, arXiv:1710.10727): each junction has one *electrical
distance* from the source, which is shared by all the pairs of meters whose paths part there.

The *leaves* of a tree are meters, or whole transformers when the primary is fitted. A *row* is one phase of one leaf.
Two rows are on *like* phases if they have the same phase, and otherwise on *unlike* phases.

    regression.py    regresses every voltage on every load
    distances.py     turns the coefficients into the electrical distance that each two meters share
    tree.py          fits a tree to those distances
    paths.py         repeats the last two steps in turn, and gives each branch its resistance
    network.py       does all that for each transformer, and then for the primary
"""
