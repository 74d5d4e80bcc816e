"""Names survive any encoding that is read without a flag, and no encoding splits a meter in two."""

import gzip
from itertools import product

import pytest

from feederproof import FeederproofError, read_meters
from feederproof.harness.files.tables import unpack
from feederproof.harness.files.text import read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN_NAMES = ["Zürich", "ÄÖÜ-1", "€5", "ÀÉÎÕÜ"]
OTHER_NAMES = ["№1", "東京"]
NAMES_AND_ENCODINGS = [*product(WESTERN_NAMES, [*UNICODE, "cp1252"]), *product(OTHER_NAMES, UNICODE)]


def day_of_rows(meter):
    return "".join(f"2024-01-01 {hour:02}:00,{meter},{230 + hour % 5}\n" for hour in range(24))


ASCII_START = "timestamp,meter,voltage\n" + day_of_rows("1")


@pytest.fixture(params=[2**22, 256], ids=["one chunk", "many chunks"])
def save_export(request, monkeypatch, tmp_path):
    """Saves bytes as a file, which the reader then takes whole or in small chunks."""
    monkeypatch.setattr(unpack, "_CHUNK_BYTES", request.param)

    def save(content):
        (tmp_path / "m.csv").write_bytes(content)
        return tmp_path / "m.csv"

    return save


@pytest.mark.parametrize(("name", "encoding"), NAMES_AND_ENCODINGS)
def test_a_name_is_kept_wherever_it_first_appears(save_export, name, encoding):
    file = save_export((ASCII_START + day_of_rows(name)).encode(encoding))
    assert read_meters(file).buses == ("1", name)
    assert read_text(file) == ASCII_START + day_of_rows(name)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("encodings", "line"), [(("utf-8", "cp1252"), 50), (("cp1252", "utf-8"), 26)])
def test_two_encodings_in_one_table_are_refused(save_export, pack, encodings, line):
    content = ASCII_START.encode() + b"".join(day_of_rows("Süd").encode(encoding) for encoding in encodings)
    with pytest.raises(FeederproofError, match=f"line {line}: this line is not UTF-8"):
        read_meters(save_export(pack(content)))


def test_another_code_page_is_shown_as_it_was_read(save_export):
    file = save_export((ASCII_START + day_of_rows("Дом")).encode("cp1251"))
    assert any("'Äîì'" in note and "--encoding" in note for note in read_meters(file).notes)
    assert read_meters(file, encoding="cp1251").buses == ("1", "Дом")


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1251"])
def test_a_comment_in_another_code_page_leaves_the_rest_of_a_text_whole(write, encoding):
    file = write("m.dss", "! Трансформатор\r\nnew circuit.a\r\n", encoding)
    assert read_text(file).split("\n")[1:] == ["new circuit.a", ""]
