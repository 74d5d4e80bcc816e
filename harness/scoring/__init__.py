"""Compare estimates with the ground truth, and judge the metrics. docs/scoring.md defines each metric.

    score.py          scores one trial, with a module for each part of an estimate
    judge.py          sums up the repeats of a check, and applies its limits
    leaderboard.py    ranks the estimators of a track
    compare.py        compares two runs

The simulator hides two things from an estimator. `truth` is the true topology. `key` is the *answer key*, which has
the true phases and transformers, and the errors that were injected into the records and the meters.

An estimator knows each bus by an opaque name. Here, a variable `meter` holds such a name, and `bus` holds the model's
own name, which `key.bus_of[meter]` gives.

A *channel* is one series of readings of a meter, and its *label* is the phase that the utility's records give it: a,
ab, a leg of a split-phase service such as a1, or ? and perhaps a number if the record is blank. A *finding* says that
one record is wrong. Its `recorded` is the value on record, and its `found` is the value that the estimator proposes.
"""
