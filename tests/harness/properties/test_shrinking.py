from feederproof.harness.properties.counterexamples import file_stem, shrink
from feederproof.harness.properties.misses import without_each_branch
from feederproof.harness.properties.utility import DrawnUtility, simpler_utilities
from feederproof.harness.simulation.feeder.specification import FeederSpecification, Span


def without_each_letter(word):
    return [word.replace(letter, "") for letter in word]


def test_shrinking_keeps_only_what_the_failure_needs():
    assert shrink("abcde", without_each_letter, lambda word: "b" in word and "d" in word, max_tries=40) == "bd"


def test_shrinking_stops_after_its_tries():
    assert shrink("abcde", without_each_letter, lambda word: True, max_tries=2) == "cde"


def test_the_largest_branch_is_cut_off_first_and_the_buses_that_stay_are_renumbered():
    parents = (-1, 0, 1, 0, 3, 4)
    spans = [Span(parent, (1, 2, 3), "overhead", 100, (5, 5, 5)) for parent in parents]
    remaining_parents = []
    for feeder in without_each_branch(FeederSpecification(tuple(spans))):
        remaining_parents.append([span.parent for span in feeder.spans])
    assert remaining_parents == [[-1, 0, 1], [-1, 0, 1, 2], [-1, 0, 1, 0], [-1, 0, 0, 2, 3], [-1, 0, 1, 0, 3]]


def test_a_utility_loses_half_of_its_conditions_then_each_one_and_then_half_of_its_customers():
    utility = DrawnUtility(0, 100, tuple((name, 0) for name in "abcd"))
    simpler = [("".join(other.conditions), other.customers) for other in simpler_utilities(utility)]
    assert simpler == [("cd", 100), ("ab", 100), ("bcd", 100), ("acd", 100), ("abd", 100), ("abc", 100), ("abcd", 50)]


def test_a_counterexample_is_named_after_the_estimator_without_its_folder():
    assert file_stem("../lib/my.module:estimate") == "my-module-estimate"
