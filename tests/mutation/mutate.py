"""Put faults into harness/scoring with mutmut, and fail if the hand-worked tests let one through.

The work is done on a copy in build/mutate, laid out as the package is. A mutant that can change no figure and no
verdict is listed, with the reason, in equivalent.toml.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / "build" / "mutate"
SETTINGS = """
[tool.pytest.ini_options]
addopts = "-p no:feederproof -p no:xdist -p no:hypothesispytest --import-mode=importlib"

[tool.mutmut]
source_paths = ["feederproof"]
only_mutate = ["feederproof/harness/scoring/*"]
pytest_add_cli_args_test_selection = ["tests"]
use_git_change_detection = false
"""
CAUGHT = ("killed", "timeout", "segfault")


def lay_out():
    shutil.rmtree(WORK, ignore_errors=True)
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "feederproof", WORK / "feederproof", ignore=ignore)
    for folder in ("estimators", "feeders_dss", "harness", "scenarios"):
        shutil.copytree(ROOT / folder, WORK / "feederproof" / folder, ignore=ignore)
    shutil.copytree(ROOT / "tests" / "harness" / "scoring", WORK / "tests", ignore=ignore)
    (WORK / "pyproject.toml").write_text(SETTINGS, encoding="utf-8")


def mutmut(*words):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [str(Path(sys.executable).with_name("mutmut")), *words]
    done = subprocess.run(command, cwd=WORK, env=environment, capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(done.stdout[-4000:] + done.stderr)
    return done.stdout


def changed_lines(mutant):
    """What the mutant has in place of the source, or else what it drops."""
    diff = [line for line in mutmut("show", mutant).splitlines() if not line.startswith(("+++", "---"))]
    added, dropped = ([line[1:].strip() for line in diff if line.startswith(sign)] for sign in "+-")
    return " ".join(added) or f"without {' '.join(dropped)}"


def main():
    lay_out()
    mutmut("run")
    statuses = dict(
        line.strip().split(": ") for line in mutmut("results", "--all", "true").splitlines() if line.strip()
    )
    alive = {name: changed_lines(name) for name, status in statuses.items() if status not in CAUGHT}
    listed = tomllib.loads(Path(__file__).with_name("equivalent.toml").read_text(encoding="utf-8"))
    equivalent = {line for group in listed.get("equivalent", ()) for line in group["mutants"]}
    survivors = {name: line for name, line in alive.items() if line not in equivalent}
    for name, line in survivors.items():
        print(f"{statuses[name]}: {name.removeprefix('feederproof.harness.scoring.')}\n    {line}")
    for line in (stale := sorted(equivalent - set(alive.values()))):
        print(f"listed as equivalent, but no such mutant survives:\n    {line}")
    caught, harmless = len(statuses) - len(alive), len(alive) - len(survivors)
    print(f"{len(statuses):,} mutants: {caught:,} caught, {harmless:,} equivalent, {len(survivors):,} survived.")
    return int(bool(survivors or stale or not statuses))


if __name__ == "__main__":
    sys.exit(main())
