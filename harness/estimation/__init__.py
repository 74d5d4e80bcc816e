"""Find an estimator, run it, and check that its answer is well formed.

An *estimator* is code that turns meter readings into a feeder's topology, phases or transformers. Its *answer* is
whatever it returns, and becomes an `Estimate` once `answers` has checked it. Start with `running`.
"""
