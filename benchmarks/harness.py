"""What every benchmark shares: a timer and a row of results."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One piece of work done by delaymor and, if there is one, by a peer in the same run."""

    work: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    accuracy: str = ""


def timed(work: Callable[[], T], repeat: int = 1) -> tuple[T, float]:
    """Return the result of `work` and the least processor time of `repeat` runs."""
    times = []
    for _ in range(repeat):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times)
