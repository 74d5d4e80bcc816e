"""Compare estimates with the ground truth, and judge the metrics. docs/scoring.md defines each metric.

    score.py          scores one trial, with a module for each part of an estimate
    judge.py          sums up the repeats of a check, and applies its limits
    leaderboard.py    ranks the estimators of a track
    compare.py        compares two runs

An estimator knows each bus by an opaque name. Here, a variable `meter` holds such a name, and `bus` holds the model's
own name, which `key.bus_of[meter]` gives.
"""
