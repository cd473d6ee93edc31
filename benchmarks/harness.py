"""Timing, memory and the ORE peer, for all benchmarks. Targets are ratios within one run."""

import importlib.util
import json
import subprocess
import sys
import time
from pathlib import Path

_missed = []


def best_time(work, repeats=5):
    """The shortest wall-clock time of `work()`, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_megabytes(code):
    """The peak resident memory of a new Python process that runs `code`. Linux only."""
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    output = subprocess.run([sys.executable, "-c", code + report], capture_output=True, text=True, check=True).stdout
    return int(output.split()[-1]) / 1024


def ore_x1():
    """ORE's seconds and value for X1, or None without the `ore` extra. ORE has its own QuantLib, hence a subprocess."""
    if importlib.util.find_spec("ORE") is None:
        print('ORE is not installed, so it is not compared; pip install ".[ore]"')
        return None
    script = Path(__file__).with_name("ore_peer.py")
    output = subprocess.run([sys.executable, str(script)], capture_output=True, text=True, check=True).stdout
    result = json.loads(output.splitlines()[-1])
    return result["seconds"], result["npv"]


def target(name, value, *, at_least=None, at_most=None):
    """Print a figure against its target, and remember a miss."""
    met = value >= at_least if at_most is None else value <= at_most
    bound = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
    print(f"{'ok  ' if met else 'MISS'} {name}: {value:.4g} (target {bound})", flush=True)
    if not met:
        _missed.append(name)


def finish():
    sys.exit(1 if _missed else 0)
