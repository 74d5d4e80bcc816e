import errno
import runpy

import numba
import pytest

SOURCE = """
    from feederproof.estimators.numerics.compiled import compile_loop

    @compile_loop
    def tripled(x):
        return 3 * x
    """


def zeroed_machine_code(content):
    """The pickle around it stays valid."""
    return content[:500] + bytes(100) + content[600:]


DAMAGE = {
    "empty index": ("nbi", lambda content: b""),
    "truncated index": ("nbi", lambda content: content[: len(content) // 2]),
    "truncated code": ("nbc", lambda content: content[: len(content) // 2]),
    "overwritten code": ("nbc", zeroed_machine_code),
}


@pytest.fixture
def load(write, tmp_path, monkeypatch):
    """A loop as a new process gets it: with nothing in memory, and its cache in the test's folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    file = write("loop.py", SOURCE)
    return lambda: runpy.run_path(str(file), run_name=__name__)["tripled"]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_compiled_anew_and_then_used_again(load, tmp_path, damage):
    assert load()(2) == 6
    suffix, spoil = DAMAGE[damage]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(spoil(file.read_bytes()))
    recovering = load()
    assert recovering(2) == 6
    assert not recovering.stats.cache_hits
    recovered = load()
    assert recovered(2) == 6
    assert recovered.stats.cache_hits


def test_a_full_disk_does_not_stop_a_loop(load, monkeypatch, tmp_path):
    def no_space(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", no_space)
    assert load()(2) == 6
    assert not list(tmp_path.rglob("*.nbc"))
