"""Measure speed and memory, and print the tables of docs/methods/performance.md.

Needs the `benchmark` extra, Rscript with brglm2 (Debian: r-cran-brglm2), the real cohorts, two
cores and an otherwise idle machine.
"""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import kernel, permutations, repeated, scaling, tricks, workflow
from benchmarks.cohorts import Bench
from waldmap.stats.simd.lanes import LANES

PARTS = {
    "kernel": kernel.report,
    "workflow": workflow.report,
    "tricks": tricks.report,
    "permutations": permutations.report,
    "repeated": repeated.report,
    "scaling": scaling.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ms50/ and stroke/")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--keep", type=Path, help="work here, and reuse the simulated cohorts")
    arguments = parser.parse_args()

    print(f"{platform.machine()}, {os.cpu_count()} cores, {LANES} lanes\n")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data.resolve(), (arguments.keep or Path(scratch)).resolve())
        for part in arguments.parts:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
