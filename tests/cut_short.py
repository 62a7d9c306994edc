"""Overwrite a project's result in forked processes, each on its own copy and cut short one point later.

Usage: cut_short.py PROJECT COPIES SIGKILL|SIGINT|full
"""

import itertools
import os
import resource
import shutil
import signal
import sys
from pathlib import Path

import aeq_cmm
from aeq_cmm.runs import run

WRITES = {"execute", "executemany", "fsync", "replace", "unlink", "rmdir", "mkdir", "sendfile", "write"}
STRIDES = {"SIGKILL": 3, "SIGINT": 5}  # writes from one point to the next
source, copies, how = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
save = run.save_runs


def signal_after(writes):
    count = itertools.count()

    def watch(frame, event, function):
        if event == "c_return" and function.__name__ in WRITES and next(count) == writes:
            os.kill(os.getpid(), getattr(signal, how))

    sys.setprofile(watch)


def fill_disk(point):
    """No file may grow past this size, which fails writes as a full disk does."""
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100 * 4**point,) * 2)


def attempt(folder, point):
    def cut_save(*arguments, **options):
        fill_disk(point) if how == "full" else signal_after(STRIDES[how] * point)
        save(*arguments, **options)
        sys.setprofile(None)

    run.save_runs = cut_save
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        aeq_cmm.run(folder, overwrite=True)
    except (KeyboardInterrupt, aeq_cmm.SaveError):
        os._exit(2)
    os._exit(0)


aeq_cmm.run(shutil.copytree(source, copies.with_name("rehearsal")), overwrite=True)  # loads the kernels once for all
for point in itertools.count():
    folder = shutil.copytree(source, copies / f"{point:03}")
    if not (child := os.fork()):
        attempt(folder, point)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 2, -signal.SIGKILL), f"point {point} ended with {status}"
    if status == 0:
        break
