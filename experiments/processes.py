"""Run a command, and measure it from outside."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys
try:
    code = subprocess.call(sys.argv[2:], timeout=float(sys.argv[1]))
except subprocess.TimeoutExpired:
    code = 124
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


class Measured(NamedTuple):
    seconds: float
    gibibytes: float
    lines: list[str]


def measure(command, timeout=3600, **environment):
    start = time.perf_counter()
    arguments = [sys.executable, "-c", _MEASURE, str(timeout), *map(str, command)]
    done = subprocess.run(arguments, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode == 124:
        raise TimeoutError(f"no end in {timeout} s")
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr[-2000:]}")
    *lines, peak = done.stdout.splitlines()
    return Measured(time.perf_counter() - start, int(peak) / 2**20, lines)
