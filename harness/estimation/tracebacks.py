"""Turn an exception in an estimator into an error that shows its author where it was raised."""

import bdb
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import dropwhile
from pathlib import Path

from feederproof import estimators
from feederproof.errors import FeederproofError

BUILT_IN_FOLDER = Path(estimators.__file__).resolve().parent
_MAX_FRAMES = 30


@contextmanager
def explain_exceptions(preface: str) -> Iterator[None]:
    """Within a `with` block, turn any exception into a `FeederproofError` with the traceback of the user's own code.

    Args:
        preface: the start of the message, such as 'The estimator "mine" raised'.
    """
    try:
        yield
    except FeederproofError:
        raise
    except bdb.BdbQuit:  # The user has quit the debugger.
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_in_loader(frame)]
        summary = f"{preface} {type(error).__name__}: {error}{_location(frames)}."
        raise FeederproofError(summary + _users_traceback(frames)) from error


def _is_in_loader(frame: traceback.FrameSummary) -> bool:
    return Path(frame.filename).parent == Path(__file__).parent or "importlib" in frame.filename


def _location(frames: Sequence[traceback.FrameSummary]) -> str:
    """The file and line of the innermost frame. One outside the installed libraries is preferred."""
    if not frames:
        return ""
    outside_libraries = [frame for frame in frames if "site-packages" not in frame.filename]
    innermost = (outside_libraries or frames)[-1]
    return f" ({Path(innermost.filename).name}, line {innermost.lineno})"


def _users_traceback(frames: Sequence[traceback.FrameSummary]) -> str:
    """The traceback from the first frame that is not ours, or "" if there is none."""

    def is_ours(frame: traceback.FrameSummary) -> bool:
        return Path(frame.filename).resolve().is_relative_to(BUILT_IN_FOLDER) or "contextlib" in frame.filename

    users_frames = list(dropwhile(is_ours, frames))
    if not users_frames:
        return ""
    lines = traceback.format_list(users_frames[-_MAX_FRAMES:])
    return "\nTraceback (most recent call last):\n" + "".join(lines).rstrip()
