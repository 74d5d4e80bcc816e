import pytest

from feederproof.harness.scoring.transformers import group_metrics

SERVICES = dict(zip("abcdefghij", "1112223345", strict=True))


@pytest.mark.parametrize(
    ("groups", "exact", "grouped"),
    [
        ("ABC DEF GH", 100, 100),
        ("ABC DE FGH", 50, 90),  # f is misassigned, which spoils both groups
        ("ABCDEFGHIJ", 0, 30),
        ("", 20, 50),  # Only i and j are alone.
        ("ABCZ DEF GH", 70, 100),  # z is on the primary.
    ],
)
def test_the_shares_of_meters_in_the_right_group(key_of, groups, exact, grouped):
    metrics = group_metrics(groups.split(), None, key_of("abcdefghijz", transformer_of=SERVICES))
    assert metrics == {"transformer_percent": exact, "grouped_percent": grouped}


def test_with_no_transformer_there_is_no_share(key_of):
    assert group_metrics(["AB"], {}, key_of("ab")) == {}


def test_each_transformers_phases_may_be_named_as_fits_best(key_of):
    true_phase = {"a": "a", "b": "a", "c": "b", "d": "c", "e": "a", "f": "ab", "g": "a", "h": "c"}
    phases = {bus: {"?": phase} for bus, phase in true_phase.items()}
    phases |= {"i": {"a": "a", "b": "b"}, "j": {"a1": "a"}}
    key = key_of(phases, phases=phases, transformer_of=dict(zip("abcdefghij", "1111233456", strict=True)))
    # On transformer 1, a is called b and b is called c, and only d does not follow. No renaming mends e, f or i.
    estimated_phase = {"A": "b", "B": "b", "C": "c", "D": "b", "E": "ab", "F": "a", "G": "c"}
    answer = {meter: {"?": phase} for meter, phase in estimated_phase.items()}
    answer |= {"I": {"a": "a", "b": "a"}, "J": {"a1": "b1"}}
    assert group_metrics([], answer, key)["phase_within_percent"] == 50


def test_a_pair_of_phases_is_renamed_with_its_conductors(key_of):
    phases = {"a": {"?": "a"}, "b": {"?": "b"}, "c": {"?": "ab"}}
    key = key_of(phases, phases=phases, transformer_of=dict.fromkeys(phases, "1"))
    with_b_and_c_exchanged = {"A": {"?": "a"}, "B": {"?": "c"}, "C": {"?": "ca"}}
    assert group_metrics([], with_b_and_c_exchanged, key)["phase_within_percent"] == 100
