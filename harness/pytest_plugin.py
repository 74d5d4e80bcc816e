"""Collect scenario files as pytest cases. pytest loads this in every project, so it imports nothing heavy."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from feederproof.errors import FeederproofError


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("feederproof_scenarios", "folders in which every .toml file is a scenario", type="paths")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix.lower() != ".toml" or file_path.name == "pyproject.toml":
        return None
    from feederproof.harness.scenario.suites import looks_like_scenario

    listed = any(file_path.is_relative_to(folder) for folder in parent.config.getini("feederproof_scenarios"))
    if listed or looks_like_scenario(file_path):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from feederproof.harness.scenario.cases import read_document

        item = ScenarioItem.from_parent(self, name=self.path.stem)
        with suppress(FeederproofError):  # The case itself reports a broken file.
            if read_document(self.path).get("slow") is True:
                self.config.addinivalue_line("markers", "slow: takes minutes")
                item.add_marker("slow")
        yield item


class ScenarioItem(pytest.Item):
    def runtest(self) -> None:
        from feederproof.harness.execution.plan import find_cases, plan
        from feederproof.harness.execution.runner import execute
        from feederproof.harness.report.wording import explain

        finished = execute(plan(find_cases([str(self.path)])))
        finished.close()
        results = finished.run.results
        if failed := [result for result in results if not result.held and not result.missing_data]:
            raise FeederproofError("\n\n".join("\n  ".join([result.name, *explain(result)]) for result in failed))
        for result in results:
            if result.missing_data:
                pytest.skip(f"missing data: {result.message}")
        if all(result.status == "xfailed" for result in results):
            pytest.xfail(results[0].message)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        return str(excinfo.value) if isinstance(excinfo.value, FeederproofError) else super().repr_failure(excinfo)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"scenario {self.name}"
