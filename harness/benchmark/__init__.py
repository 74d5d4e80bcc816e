"""Measure speed and memory, each beside a baseline that is measured in the same run.

A *baseline* here is other work with which a time is compared, such as a plain implementation or an earlier release.
A *cold* run starts a fresh process with an empty cache of power flows. A *warm* call has its libraries loaded already.

The benchmark has several parts, which `table.PARTS` lists. Each is a function that takes a scratch folder and yields
rows of the table.
"""
