"""A DSS command is split, named and quoted as OpenDSS would do it."""

import pytest

from feederproof.errors import FeederproofError
from feederproof.harness.simulation.feeder.syntax import full_name, quoted, split_parameters, with_full_names

NAMES = ["bus1", "bus2", "kvar", "kv"]


def test_a_command_is_split_at_spaces_and_commas_outside_quotes_and_ends_at_a_comment():
    parameters = split_parameters('new line.a bus1 = "x y",kvs=[1, 2] ! kw=3')
    assert list(parameters) == [("", "new"), ("", "line.a"), ("bus1", '"x y"'), ("kvs", "[1, 2]")]


@pytest.mark.parametrize(("word", "name"), [("B", "bus1"), ("k", "kvar"), ("kv", "kv"), ("kw", None)])
def test_an_exact_name_wins_and_an_abbreviation_takes_the_first_match(word, name):
    assert full_name(word, NAMES) == name


def test_a_value_without_a_name_follows_the_previous_property():
    parameters = with_full_names(split_parameters("x kva=5 12"), NAMES, "a property")
    assert list(parameters) == [("bus1", "x"), ("kvar", "5"), ("kv", "12")]


def test_a_value_after_the_last_property_is_refused():
    with pytest.raises(FeederproofError, match="'7' is not a property"):
        list(with_full_names(split_parameters("kv=12 7"), NAMES, "a property"))


def test_names_stay_text_in_dss_commands():
    assert quoted('a" kw=9') == "'a\" kw=9'"
    with pytest.raises(FeederproofError, match="cannot be written"):
        quoted("a\nclear")
