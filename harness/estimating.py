"""Find an estimator by name, and ask it: built-in, entry point, `module:object`, or an external command."""

import functools
import importlib
import inspect
import json
import os
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from feederproof.errors import FeederproofError, some, suggest
from feederproof.estimators import BUILT_IN
from feederproof.estimators.contract import Estimate, Estimator, Readings
from feederproof.harness.answers import checked_answer

ENTRY_POINTS = "feederproof.estimators"


def estimator_names() -> dict[str, str]:
    """Each built-in and installed estimator, and its `module:object`."""
    installed = {entry.name: entry.value for entry in metadata.entry_points(group=ENTRY_POINTS)}
    return {name: target for name, (target, _) in BUILT_IN.items()} | {
        name: target for name, target in installed.items() if name not in BUILT_IN
    }


def target_of(name: str, folder: Path) -> tuple[str, str, Path]:
    """The module, the object in it, and the folder to look in first."""
    if name in BUILT_IN:
        name = BUILT_IN[name][0]
    elif ":" not in name:
        names = estimator_names()
        if name not in names:
            raise FeederproofError(
                f'No estimator "{name}".{suggest(name, names)} There are {some(names, 20)}; '
                f"or name your own as module:object."
            )
        name = names[name]
    module, _, attribute = name.rpartition(":")
    if module.endswith(".py"):
        file = folder / module.replace("\\", "/")
        if not file.is_file():
            raise FeederproofError(f'The estimator "{name}" is missing: there is no file {file}.')
        return file.stem, attribute, file.parent
    return module, attribute, folder


@contextmanager
def loaded(name: str, options: Mapping[str, Any], folder: Path) -> Iterator[Estimator]:
    """Modules beside the scenario are importable inside the block, and forgotten after it."""
    module, attribute, home = target_of(name, folder)
    if name in BUILT_IN:
        yield _instance(name, module, attribute, BUILT_IN[name][1] | dict(options))
        return
    home, before = home.resolve(), set(sys.modules)
    sys.path.insert(0, str(home))
    importlib.invalidate_caches()
    # Cached bytecode goes by the second, and would hide an edit made just after the last run.
    caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield _instance(name, module, attribute, dict(options))
    finally:
        sys.dont_write_bytecode = caching
        sys.path.remove(str(home))
        for key in set(sys.modules) - before:
            file, top = Path(getattr(sys.modules[key], "__file__", None) or ""), home / key.partition(".")[0]
            if file.suffix == ".py" and (file == top.with_suffix(".py") or file.is_relative_to(top)):
                del sys.modules[key]


def _instance(name: str, module: str, attribute: str, options: dict[str, Any]) -> Estimator:
    with _blaming(f'The estimator "{name}" cannot be loaded:'):
        found: Any = functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
        if not callable(found):
            raise FeederproofError(f'The estimator "{name}" is a {type(found).__name__}, not a function or a class.')
        make: Any = found if inspect.isclass(found) else functools.partial(functools.partial, found)
        return make(**options)


@contextmanager
def _blaming(preface: str) -> Iterator[None]:
    """Turn an exception in an estimator into one line that says where it was raised."""
    try:
        yield
    except FeederproofError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
        frames = [f for f in frames if "importlib" not in f.filename]
        own = [f for f in frames if "site-packages" not in f.filename] or frames
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise FeederproofError(f"{preface} {type(error).__name__}: {error}{place}.") from error


def ask(estimator: Estimator, readings: Readings, name: str) -> Estimate:
    with _blaming(f'The estimator "{name}" raised'):
        return checked_answer(estimator(readings), readings, f'The estimator "{name}"')


@dataclass(frozen=True)
class ExternalCommand:
    """A program that gets a meter file and prints the JSON of `feederproof estimate`. No shell is involved."""

    words: Sequence[str]
    folder: Path

    def __call__(self, readings: Readings) -> Mapping[str, Any]:
        from feederproof.harness.files.meter_file import write_meters

        with tempfile.TemporaryDirectory(prefix="feederproof-", ignore_cleanup_errors=True) as scratch:
            file = Path(scratch) / "meters.csv"
            write_meters(readings, file)
            words = list(self.words) if any("{meters}" in word for word in self.words) else [*self.words, "{meters}"]
            for mark, value in {
                "{root}": readings.root or "",
                "{python}": sys.executable,
                "{meters}": str(file),
            }.items():
                words = [word.replace(mark, value) for word in words]
            if (self.folder / words[0]).is_file():
                words[0] = str((self.folder / words[0]).absolute())
            environment = os.environ | {"FEEDERPROOF_ROOT": readings.root or ""}
            try:
                done = subprocess.run(words, cwd=self.folder, env=environment, capture_output=True, input=b"")
            except OSError as error:
                raise FeederproofError(f'The command "{self.words[0]}" cannot be started: {error.strerror}.') from None
        who = f'The command "{" ".join(self.words)}"'
        if done.returncode:
            last = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
            raise FeederproofError(f"{who} exited with code {done.returncode}: {''.join(last)[:400]}")
        try:
            return json.loads(done.stdout)
        except ValueError:
            start = done.stdout[:80].decode(errors="replace")
            raise FeederproofError(f"{who} printed {start!r}, not one JSON document. Log to standard error.") from None
