"""Find an estimator, run it, and check that its answer is well formed."""
