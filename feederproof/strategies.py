"""Hypothesis strategies that draw radial feeders, or whole utilities, and run them through OpenDSS.

@settings(deadline=None)
@given(feeders())
def test_my_estimator(feeder):
    feeder.assert_recovered(my_estimator)

@settings(deadline=None)
@given(utilities())
def test_my_audit(utility):
    utility.assert_within(my_audit, max={"false_findings": 0})
"""

from feederproof.harness.properties.drawn import DrawnFeeder
from feederproof.harness.properties.strategy import Envelope, feeders
from feederproof.harness.properties.utility import DrawnUtility, utilities

__all__ = ["DrawnFeeder", "DrawnUtility", "Envelope", "feeders", "utilities"]
