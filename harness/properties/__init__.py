"""Random feeders and utilities: how they are generated, and the checks that run on them.

This is property-based testing: a claim such as "the estimator finds every edge" is tried on many random networks. One
on which it fails is a *counterexample*, and is *shrunk*, or simplified for as long as it still fails.

A random `feeder` has a clean meter at every bus, and lies within an `envelope` of sizes and loads. A random `utility`
is a network with realistic meters and record errors, and has some `conditions`, such as PV. Both are made from a
series of `choices`. The library Hypothesis makes those choices when a user's test searches for a failure (`strategy`).
NumPy makes them for the `campaign` of `feederproof nightly`, and for training sets (`example_files`).

A seed and a number from 0 always give the same network. A seed's *series* is its networks in the order of the numbers.
"""
