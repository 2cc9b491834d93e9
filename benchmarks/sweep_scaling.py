"""How much faster a sweep is on two local workers than on one. Run it on an idle machine."""

import argparse
import tempfile
import time
from pathlib import Path

import relayveil

GRID = {"anr_db": "0:14:2", "seed": 1}
TARGET_RATIO = 1.7


def rate_msym_s(workers: int, symbols: float) -> tuple[float, list[int]]:
    """Over the whole call, with the workers' start, the theory, the files and the plot."""
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        rows = relayveil.sweep(out=Path(folder), workers=workers, symbols=symbols, **GRID).rows
        seconds = time.perf_counter() - started_s
    return sum(row["symbols"] for row in rows) / seconds / 1e6, [r["relay_errors"] for r in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=float, default=3e8, help="for each of 8 points")
    symbols = parser.parse_args().symbols
    rate_msym_s(1, 1000)  # loads the kernels
    (one, counts_of_one), (two, counts_of_two) = (rate_msym_s(n, symbols) for n in (1, 2))
    if counts_of_one != counts_of_two:
        raise SystemExit("one worker and two gave different counts")
    print(f"one worker   {one:6.1f} Msym/s")
    print(f"two workers  {two:6.1f} Msym/s")
    print(f"ratio        {two / one:6.2f} (target {TARGET_RATIO})")


if __name__ == "__main__":
    main()
