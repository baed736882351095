"""Measure accuracy and time beside the peers, on one thread: python -m benchmarks."""

import argparse
import importlib
import os
import pkgutil
from importlib.metadata import version
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main() -> None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [m.name.removeprefix("bench_") for m in modules if m.name.startswith("bench_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--data", type=Path, help="a folder that holds cases/ and data/")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(known)}")

    print(", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "pymor", "control", "slycot")))
    print("\n| work | seconds | peer | peer's seconds | times as fast | accuracy |")
    print("|---|---|---|---|---|---|")
    for name in arguments.names or known:
        for row in importlib.import_module(f"benchmarks.bench_{name}").run(arguments.data):
            peer = " | "
            if row.peer_seconds is not None:
                peer = f"{row.peer_seconds:.3g} | {row.peer_seconds / row.seconds:.3g}"
            cells = [row.work, f"{row.seconds:.3g}", row.peer, peer, row.accuracy]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
