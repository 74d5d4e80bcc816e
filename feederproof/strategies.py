"""Hypothesis strategies that draw radial feeders and run them through OpenDSS.

@settings(deadline=None)
@given(feeders())
def test_my_estimator(feeder):
    feeder.assert_recovered(my_estimator)
"""

from feederproof.harness.properties.drawn import DrawnFeeder
from feederproof.harness.properties.strategy import Envelope, feeders

__all__ = ["DrawnFeeder", "Envelope", "feeders"]
