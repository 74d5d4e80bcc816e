"""Run the benchmark's parts and set out their rows."""

import json
import platform
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from feederproof.errors import FeederproofError, some
from feederproof.harness.benchmark.parts import PARTS
from feederproof.harness.benchmark.releases import other_releases
from feederproof.harness.benchmark.timing import Row
from feederproof.harness.execution.pool import cores
from feederproof.harness.files.fingerprint import versions
from feederproof.harness.files.limits import machine_memory
from feederproof.harness.report.markdown import table


def measure(names: Sequence[str], as_json: bool, tell: Callable[[str], None]) -> str:
    """A Markdown table, or JSON. The cache is neither read nor written."""
    for name in set(names) - set(PARTS):
        raise FeederproofError(f'The benchmark has no part "{name}". There are {some(PARTS)}.')
    for release in other_releases():
        tell(f"Comparing with {release.name}")
    rows: list[Row] = []
    for name in names or PARTS:
        tell(f"Measuring: {name}")
        with tempfile.TemporaryDirectory(prefix="feederproof-", ignore_cleanup_errors=True) as scratch:
            rows += PARTS[name](Path(scratch))
    machine = f"{platform.system()} {platform.machine()}, {cores()} cores, {machine_memory() / 1e9:.0f} GB"
    if as_json:
        return json.dumps(
            {"format": 1, "machine": machine, "versions": versions(), "rows": [r._asdict() for r in rows]}
        )
    header = ("Work", "Seconds", "Baseline", "Its seconds", "Ratio", "Peak GB", "Remark")
    return "\n".join([*table(header, map(_cells, rows)), f"{machine}, Python {platform.python_version()}."])


def _cells(row: Row) -> tuple[str, ...]:
    ratio = row.seconds / row.baseline_seconds if row.baseline_seconds else 0
    text = "-" if not ratio else f"{1 / ratio:.0f}x faster" if ratio < 0.1 else f"{ratio:.2f}x"
    memory = f"{row.gigabytes:.2f}" if row.gigabytes else ""
    theirs = f"{row.baseline_seconds:.3g}" if row.baseline_seconds else "-"
    return row.work, f"{row.seconds:.3g}", row.baseline, theirs, text, memory, row.remark
