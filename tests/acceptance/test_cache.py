import re

from feederproof.harness.cli.inventory import COMPILED_MODULES


def folders_with_compiled_loops(checkout):
    sources = [*(checkout / "estimators").rglob("*.py"), *(checkout / "harness").rglob("*.py")]
    return {file.parent for file in sources if re.search("^@compile_loop", file.read_text("utf-8"), re.MULTILINE)}


def test_cache_clear_removes_the_machine_code_and_nothing_of_other_programs(cli, write, checkout, tmp_path):
    numba_cache = tmp_path / "numba"
    environment = {"NUMBA_CACHE_DIR": numba_cache, "FEEDERPROOF_CACHE": tmp_path / "cache"}
    cli("cache", "clear", **environment)  # numba makes its folders as the loops are imported.
    cache_folders = list(numba_cache.iterdir())
    assert len(cache_folders) == len(folders_with_compiled_loops(checkout)) == len(COMPILED_MODULES)

    for folder in cache_folders:
        write(folder / "loop-1.py311.nbi", "truncated")
        write(folder / "loop-1.py311.1.nbc", "truncated")
    other_programs_file = write("numba/other_program/loop-1.py311.nbi", "index")
    cli("cache", "clear", **environment)
    assert list(numba_cache.rglob("*.nb?")) == [other_programs_file]
