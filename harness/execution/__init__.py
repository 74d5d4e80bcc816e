"""Running trials and other jobs in worker processes, on this machine or on a cluster.

Start with `trial`, which takes one estimator from a feeder model to its score. `plan` lists the trials of some
scenarios, `runner` runs them, and `judging` turns their outcomes into results.

The other modules run any `job`. `dispatch` gives jobs to a local `pool` or a `cluster`, both of which use a `worker`
process, and keeps their outcomes in the `journal` so that an interrupted run can resume.
"""
