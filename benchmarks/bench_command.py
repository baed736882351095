"""The whole `delaymor reduce` process, beside importing python-control."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row

PLANT = "(s+1)(s-1)(s+10) exp(-0.5s) / ((s+2)^3 (s+3)(s+4))"
REPEAT = 5


def wall_time(*arguments: str) -> tuple[float, str]:
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], text=True)
    return time.perf_counter() - start, output


def run(data: Path | None) -> Iterator[Row]:
    for title, options in (("to order 2", ["--order", "2"]), ("with the default tolerance", [])):
        ours, peer = [], []
        for _ in range(REPEAT):  # in turn, so that both meet the same load
            ours.append(wall_time("-m", "delaymor", "reduce", PLANT, *options))
            peer.append(wall_time("-c", "import control"))
        seconds, output = min(ours)
        error = next(line for line in output.splitlines() if line.startswith("H2 error"))
        yield Row(
            f"`delaymor reduce`, fifth order {title}, whole process (wall time)",
            seconds,
            '`python -c "import control"`',
            min(peer)[0],
            " ".join(error.split()),
        )
