import subprocess
import sys
import time
from contextlib import suppress

import psutil

# This command starts its worker through a process that stays between the two, as a virtual environment on Windows does.
COMMAND = """
    import subprocess, sys
    from feederproof.harness.execution.worker import Worker
    from endless import task

    LAUNCHER = [sys.executable, "-c", "import subprocess, sys; subprocess.call(sys.argv[1:])"]
    start = subprocess.Popen
    subprocess.Popen = lambda command, **pipes: start(LAUNCHER + command, **pipes)
    Worker().run(task, time_limit_seconds=600, progress=lambda worker: print(worker, flush=True))
    """
ENDLESS_TASK = """
    import os, time

    def task(threads, progress):
        progress(os.getpid())
        time.sleep(600)
    """


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_worker_behind_a_launcher_leaves_when_the_command_is_killed(write):
    write("endless.py", ENDLESS_TASK)
    with subprocess.Popen([sys.executable, write("command.py", COMMAND)], stdout=subprocess.PIPE) as command:
        worker = psutil.Process(int(command.stdout.readline()))
        command.kill()
    deadline = time.monotonic() + 30
    while is_alive(worker) and time.monotonic() < deadline:
        time.sleep(0.05)
    has_outlived_command = is_alive(worker)
    if has_outlived_command:
        worker.kill()
    assert not has_outlived_command
