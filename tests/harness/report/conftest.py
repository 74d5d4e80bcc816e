import pytest

from feederproof.harness.files.results import Result, Spread


@pytest.fixture
def make_result():
    """Build a result of scenario "s" and estimator "e" that passed. Its metrics have no spread unless one is given."""

    def build(**fields):
        spread = {metric: Spread(sd=0, worst=mean) for metric, mean in fields.get("metrics", {}).items()}
        defaults = {"scenario": "s", "estimator": "e", "status": "passed", "spread": spread}
        return Result(**defaults | fields)

    return build
