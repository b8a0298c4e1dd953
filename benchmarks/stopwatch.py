"""Runs a command for `harness.timed`, and prints its exit code and the fields of its Timing as JSON.

A process starts with its parent's peak memory, so the command is started from this small one.
"""

import ctypes
import json
import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

_PR_SET_CHILD_SUBREAPER = 36
_SHORTEST_PAUSE_S = 0.5
_PAUSE_PER_SAMPLING_TIME = 100  # so that sampling takes at most 1% of a core


def _descendants() -> list[str]:
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # the process has ended
            parents[stat.parent.name] = stat.read_text().rpartition(")")[2].split()[1]
    family = [str(os.getpid())]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == member]
    return family[1:]


def _total_mb() -> float:
    """The sum of the proportional set sizes, which counts a shared page once."""
    total_kb = 0
    for pid in _descendants():
        with suppress(OSError):
            lines = Path("/proc", pid, "smaps_rollup").read_text().splitlines()
            total_kb += sum(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
    return total_kb / 1024


def main() -> None:
    # An embedded server then stays our descendant, and its time is counted when it ends.
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)
    os.sched_setaffinity(0, json.loads(sys.argv[1]))
    started, output, total_mb, pause_s = time.perf_counter(), None, 0.0, _SHORTEST_PAUSE_S
    command = subprocess.Popen(sys.argv[2:], stdout=subprocess.PIPE, text=True)
    while output is None:
        try:
            output, _ = command.communicate(timeout=pause_s)
        except subprocess.TimeoutExpired:
            before_s = time.process_time()
            total_mb = max(total_mb, _total_mb())
            pause_s = max(_SHORTEST_PAUSE_S, _PAUSE_PER_SAMPLING_TIME * (time.process_time() - before_s))
    seconds = time.perf_counter() - started
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    time.sleep(0.05)
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(json.dumps([command.returncode, seconds, peak_mb, output, cpu_s, total_mb]))


if __name__ == "__main__":
    main()
