import pytest


@pytest.fixture
def make_document():
    """Build the document of an audit of four meters, which has found nothing unless a test says so."""

    def build(**parts):
        lists = {key: [] for key in ("findings", "doubts", "filled", "groups", "visits", "events")}
        return {"inputs": {"meter_count": 4}, "unchecked": {"phase": [], "transformer": []}, **lists, **parts}

    return build
