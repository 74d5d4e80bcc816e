import pytest

from feederproof.harness.execution.plan import find_cases


@pytest.fixture
def cases_of(write):
    """The cases of a scenario on a feeder of five buses, with this text after its first line."""

    def read(text, **overrides):
        file = write("study/case.toml", "feeder = { buses = 5 }\n" + text)
        return find_cases([str(file)], overrides)

    return read
