"""Scenario files: their keys, their sweeps, and the cases into which they expand. `cases.read_cases` is the way in."""
