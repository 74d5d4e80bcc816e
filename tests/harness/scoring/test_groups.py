import pytest

from feederproof.harness.scoring.groups import group_metrics

SERVICES = dict(zip("abcdefghij", "1112223345", strict=True))


@pytest.mark.parametrize(
    ("groups", "exact", "grouped"),
    [
        ("ABC DEF GH", 100, 100),
        ("ABC DE FGH", 50, 90),  # f strays, which spoils both groups
        ("ABCDEFGHIJ", 0, 30),
        ("", 20, 50),  # Only i and j are alone.
        ("ABCZ DEF GH", 70, 100),  # z is on the primary.
    ],
)
def test_shares_of_meters_in_the_right_group(key_of, groups, exact, grouped):
    found = group_metrics(groups.split(), None, key_of("abcdefghijz", services=SERVICES))
    assert found == {"transformer_percent": exact, "grouped_percent": grouped}


def test_with_no_transformer_there_is_no_share(key_of):
    assert group_metrics(["AB"], {}, key_of("ab")) == {}


def test_each_transformers_phases_may_be_named_as_fits_best(key_of):
    true = dict(zip("abcdefgh", ["a", "a", "b", "c", "a", "ab", "a", "c"], strict=True))
    phases = {bus: {"?": phase} for bus, phase in true.items()} | {"i": {"a": "a", "b": "b"}, "j": {"a1": "a"}}
    # On transformer 1, a is called b and b is called c, and only d does not follow. No renaming mends e, f or i.
    said = dict(zip("ABCDEFG", ["b", "b", "c", "b", "ab", "a", "c"], strict=True))
    answer = {meter: {"?": phase} for meter, phase in said.items()} | {"I": {"a": "a", "b": "a"}, "J": {"a1": "b1"}}
    key = key_of(phases, phases=phases, services=dict(zip("abcdefghij", "1111233456", strict=True)))
    assert group_metrics([], answer, key)["phase_within_percent"] == 50
