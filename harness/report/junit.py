"""Present a run as JUnit XML, which CI systems display as test results."""

from collections import Counter
from xml.etree import ElementTree

from feederproof.harness.files.results import COULD_NOT_RUN, Result, Run
from feederproof.harness.report.escaping import xml_text
from feederproof.harness.report.wording import explain_result

# A test case that passed has no child element.
_TAG_OF_STATUS = {
    "failed": "failure",
    "xfailed": "skipped",
    "unanswered": "skipped",
    **dict.fromkeys(COULD_NOT_RUN, "error"),
}


def junit_xml(run: Run) -> str:
    """Return a document with a test case for each result."""
    tag_counts = Counter(_TAG_OF_STATUS.get(result.status) for result in run.results)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        tests=str(len(run.results)),
        failures=str(tag_counts["failure"]),
        errors=str(tag_counts["error"]),
        skipped=str(tag_counts["skipped"]),
        time=str(run.seconds or 0),
        name="feederproof",
    )
    suite.extend([_test_case(result) for result in run.results])
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"


def _test_case(result: Result) -> ElementTree.Element:
    seconds = sum(result.seconds.values())
    case = ElementTree.Element(
        "testcase", classname=xml_text(result.scenario), name=xml_text(result.name), time=f"{seconds:.3f}"
    )
    if result.status != "passed":
        tag = _TAG_OF_STATUS[result.status]
        outcome = ElementTree.SubElement(case, tag, message=xml_text(result.message), type=result.status)
        outcome.text = xml_text("\n".join(explain_result(result)))
    return case
