"""Measure speed and memory. Each part writes a table of medians and ranges, speed-PART.tsv.

Needs the `benchmark` extra, Rscript with brglm2 (Debian: r-cran-brglm2), the real cohorts, two
cores and an otherwise idle machine.
"""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import biobank, kernel, permutations, repeated, studies, tricks
from benchmarks.bench import Bench, Side, Table

MAIN_PARTS = {
    "volume": studies.volume,
    "kernel": kernel.models,
    "stroke": studies.stroke,
    "ms50": studies.ms50,
    "growth": studies.growth,
    "biobank": biobank.at_once,
}
PARTS = MAIN_PARTS | {
    "biobank-later": biobank.later,
    "compiling": studies.compiling,
    "links": kernel.links,
    "permutations": permutations.report,
    "repeated": repeated.report,
    "tricks": tricks.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder that holds ms50/ and stroke/")
    add("--parts", nargs="+", choices=PARTS, default=list(MAIN_PARTS), help="default: %(default)s")
    add("--against", metavar="COMMIT", help="time this earlier commit too, in turn")
    add("--rounds", type=int, default=3, help="how often to time each side")
    add("--output", type=Path, default=Path("results"), help="the folder for the tables")
    add("--keep", type=Path, help="work here, and reuse its simulated cohort and compiled commit")
    add("--thin", type=int, default=1, metavar="N", help="analyse one slice in N of the biobank")
    add("--trial", action="store_true", help="tiny sizes, only to see that a part works")
    given = parser.parse_args()

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)).resolve()
        for made in (folder, given.output):
            made.mkdir(parents=True, exist_ok=True)
        data = given.data.resolve()
        (folder / "data").unlink(missing_ok=True)
        (folder / "data").symlink_to(data)
        earlier = [Side.earlier(given.against, folder)] if given.against else []
        bench = Bench(folder, (Side.present(), *earlier), given.rounds, given.thin, given.trial)
        for part in given.parts:
            table = Table(given.output.resolve() / f"speed-{part}.tsv")
            PARTS[part](bench, table)
            print(f"\n{part}\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
