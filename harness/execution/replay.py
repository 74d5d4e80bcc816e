"""The command line with which a user can run one result again."""

import os
import shlex
import subprocess
from collections.abc import Sequence

import tomli_w

from feederproof.harness.scenario.cases import Case
from feederproof.harness.scenario.schema import Check
from feederproof.harness.scenario.suites import SHIPPED_FOLDER


def command_line(words: Sequence[str]) -> str:
    """The words of a command, quoted for this platform's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def replay_command(case: Case, check: Check, is_added: bool) -> str:
    """The command that runs only this check of this case. `is_added` says that the scenario does not list the check."""
    is_shipped = case.file.resolve().is_relative_to(SHIPPED_FOLDER)
    words = ["feederproof", "run", case.name if is_shipped else str(case.file)]
    for key, value in (case.overrides | case.point).items():
        text = value if isinstance(value, str) else _inline_toml(value)  # --set takes a bare string too.
        words += ["--set", f"{key}={text}"]
    if is_added:
        flag = "--command" if check.command else "--estimator"
        words += [flag, check.title]
    if is_added or len(case.scenario.check) > 1:
        words += ["--check", check.title]
    return command_line(words)


def _inline_toml(value: object) -> str:
    """A value as TOML on one line. tomli_w would spread a table or a list over several."""
    if isinstance(value, dict):
        pairs = [f"{key}={_inline_toml(item)}" for key, item in value.items()]
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list):
        items = [_inline_toml(item) for item in value]
        return "[" + ",".join(items) + "]"
    line = tomli_w.dumps({"value": value})
    return line.removeprefix("value = ").removesuffix("\n")
