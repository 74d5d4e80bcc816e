"""Other installations of feederproof, such as earlier releases, that the benchmark times beside this one."""

import json
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from feederproof.errors import FeederproofError

_DESCRIBE = "import json, sys, feederproof; print(json.dumps([sys.prefix, feederproof.__all__]))"


class Release(NamedTuple):
    name: str  # of its environment's folder
    python: str
    offers: frozenset[str]  # its public names


def other_releases(offering: str = "run") -> list[Release]:
    """Those of the Pythons in FEEDERPROOF_COMPARE, a list like PATH, whose feederproof has that public name."""
    pythons = filter(None, os.environ.get("FEEDERPROOF_COMPARE", "").split(os.pathsep))
    return [release for release in map(_release, pythons) if offering in release.offers]


def _release(python: str) -> Release:
    try:
        done = subprocess.run([python, "-P", "-c", _DESCRIBE], capture_output=True, check=True)
    except OSError as error:
        raise FeederproofError(f"FEEDERPROOF_COMPARE names {python}, which cannot be run: {error.strerror}.") from None
    except subprocess.CalledProcessError:
        raise FeederproofError(f"FEEDERPROOF_COMPARE names {python}, which cannot import feederproof.") from None
    prefix, names = json.loads(done.stdout)
    return Release(f"release {Path(prefix).name}", python, frozenset(names))
