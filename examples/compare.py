"""Rank an estimator beside two built-in ones, over five seeds. Run it with `python examples/compare.py`."""

import pandas as pd
from nearest import estimate as nearest

import feederproof

estimators: dict[str, str | feederproof.Estimator] = {"nearest": nearest, "chow-liu": "chow-liu", "robust": "robust"}
trials = []
for seed in range(5):
    simulation = feederproof.simulate("quick/ieee37", seed=seed, settings={"meters.noise_percent": 0.002})
    for name, estimator in estimators.items():
        estimate = feederproof.estimate(simulation.readings, estimator)
        metrics = simulation.score(estimate)
        trials.append({"estimator": name, "seed": seed, **metrics})

topology_error = pd.DataFrame(trials).groupby("estimator")["error_percent"]
table = topology_error.agg(["mean", "std", "max"])
print(table.sort_values("mean").round(2))
