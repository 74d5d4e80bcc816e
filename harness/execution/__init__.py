"""Running trials and other jobs in worker processes, on this machine or on a cluster.

Start with `trial`, which takes one estimator from a feeder model to its score. `plan` lists the trials of some
scenarios, `runner` runs them, and `judging` turns their outcomes into results.

The other modules run any `job`. `dispatch` gives jobs to a local `pool` or a `cluster`, both of which use a `worker`
process, and keeps their outcomes in the `journal` so that an interrupted run can resume.

    input_cache, recorded_files    read the feeder models, load profiles and exports that scenarios name
    user_code                      checks before a run that a user's estimators can be loaded
    dependencies                   tells a resumed run whether a user's files have changed
    portable                       packs a trial with a user's files, for a cluster
    replay                         writes the command that runs one result again
"""
