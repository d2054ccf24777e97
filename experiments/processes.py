"""Run a command, and measure it from outside."""

import os
import signal
import subprocess
import sys
import time
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_MEASURE = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
)


class Measured(NamedTuple):
    seconds: float
    gibibytes: float
    lines: list[str]


def measure(command, limit=None, **environment):
    """None if the command was stopped after ``limit`` seconds."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-c", _MEASURE, *map(str, command)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            printed, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return None
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{errors[-2000:]}")
    *lines, peak = printed.splitlines()
    return Measured(time.perf_counter() - start, int(peak) / 2**20, lines)
