"""Random feeders and utilities: how they are generated, and the checks that run on them.

A random `feeder` lies within an `envelope`, and a random `utility` has some `conditions`. Both are made from a series
of `choices`. Hypothesis makes those choices when a user's test searches for a failure (`strategy`), and NumPy makes
them for the nightly's `campaign` and for training sets (`example_files`).
"""
