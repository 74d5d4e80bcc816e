"""Measure speed and memory, each beside a baseline that is measured in the same run.

The benchmark has several parts, which `table.PARTS` lists. Each is a function that takes a scratch folder and yields
rows of the table.
"""
