import pytest

from feederproof import FeederproofError
from feederproof.harness.execution.plan import find_cases


@pytest.fixture
def cases_of(write):
    """A function that gives the cases of a scenario with this text."""

    def read(text, overrides=None, encoding="utf-8"):
        return find_cases([str(write("s.toml", text, encoding))], overrides)

    return read


@pytest.fixture
def refusal_of(cases_of):
    """A function that gives the message with which a scenario with this text is refused."""

    def refuse(text, overrides=None):
        with pytest.raises(FeederproofError) as caught:
            cases_of(text, overrides)
        return str(caught.value)

    return refuse
