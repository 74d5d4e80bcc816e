"""The IDs that a spreadsheet may have turned into a cell's text."""

import pytest

from feederproof.harness.files.records.known_ids import KnownIds


@pytest.mark.parametrize(
    ("text", "known_ids", "candidates"),
    [
        ("29", "00029 00290", "00029"),
        ("29", "29 029", "29"),
        ("29", "029 0029", "0029 029"),
        ("29.0", "00029", "00029"),
        ("T20", "t20", "t20"),
        ("T-20", "t20", ""),
        ("20", "t20", ""),
        ("100,019", "100019 100", "100019"),
        ("12.1", "12.10 12.11", "12.10"),
        ("1.20E+04", "12E3 t1", "12E3"),
        ("4,10003E+11", "410002600001 410004000001", "410002600001"),
        ("4.10003E+11", "410003000001 410003000002", "410003000001 410003000002"),
        ("12345678901234500", "12345678901234567 12345678901234667", "12345678901234567"),
        ("12345678901234500", "12345678901234500 12345678901234567", "12345678901234500 12345678901234567"),
        ("12-Mar", "3-12 3-13", "3-12"),
        ("2024-03-12", "MAR12 MAR13", "MAR12"),
        ("12-3", "3-12", ""),
    ],
)
def test_a_cell_matches_the_ids_that_could_have_become_it(text, known_ids, candidates):
    assert KnownIds(known_ids.split()).candidates(text) == candidates.split()
