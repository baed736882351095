"""The two sides of the million-state comparison, each run in a process of its own (Linux)."""

import re
from pathlib import Path

from scipy.sparse.linalg import splu

import delaymor as dm
from benchmarks.harness import timed
from benchmarks.plants import duct

Cost = tuple[float, float, str]  # seconds, peak gigabytes, and a remark


def reduction(nx: int, ny: int) -> Cost:
    A, B, C = duct(nx, ny)
    result, seconds = timed(lambda: dm.balanced_truncation(dm.ss(A, B, C), 10))
    return seconds, _peak_memory(), result.notes[0]


def yardstick(nx: int, ny: int) -> Cost:
    A, B, _ = duct(nx, ny)

    def work() -> None:
        factors, vectors = splu(A), [B]
        for _ in range(100):
            vectors.append(factors.solve(vectors[-1] / abs(vectors[-1]).max()))

    return timed(work)[1], _peak_memory(), ""


def _peak_memory() -> float:
    # getrusage would count the memory of the process that started this one.
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 2**20
