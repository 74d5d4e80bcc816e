import csv
import io

import pytest

from feederproof.harness.report.escaping import markdown_text, plotly_text, xml_text
from feederproof.harness.report.spreadsheet import spreadsheet_csv


def written_cells(text):
    return list(csv.DictReader(io.StringIO(spreadsheet_csv(["cell"], [[text]]))))


@pytest.mark.parametrize("text", ["-1.5E+02", "-1,5e-2", "+3", "-.5", "-5.", "-1,234.5", "-1 234,5", "-5%", "-"])
def test_a_number_stays_a_number_in_a_spreadsheet(text):
    assert written_cells(text) == [{"cell": text}]


@pytest.mark.parametrize("text", ["=1", "-1+2", "+A1", "@SUM(1)", "-1E+2+cmd|' /C x'!A0", " =1", "\t-1", "-E2", "--1"])
def test_a_formula_stays_text_in_a_spreadsheet(text):
    assert written_cells(text) == [{"cell": f"'{text}"}]


def test_markdown_is_escaped_on_one_line_except_for_underscores_within_words():
    assert markdown_text("_a_ |\n error_percent <b>") == r"\_a\_ \| error_percent \<b\>"


def test_plotly_gets_neither_tags_nor_placeholders():
    assert plotly_text("<b>%{x}") == "&lt;b&gt;%&#123;x}"


def test_xml_keeps_line_breaks_and_loses_control_characters():
    assert xml_text("a\x00b\n\x1b") == "a?b\n?"
