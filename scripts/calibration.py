"""The simulations behind docs/calibration.md. Prints Markdown tables; uses one core."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from calibrations import nulls
from calibrations.cohorts import STRIDE, Cohort, Row, ms50_table, real_cohort, simulated_cohort
from calibrations.error import error_study
from calibrations.power import power_study
from calibrations.repeated import repeated_study
from calibrations.size import size_study

FINER = {"ms50": 1, "stroke": 10}  # strides for the power study, which permutes nothing
STUDIES = ("error", "joint", "repeated", "size", "power")


def print_table(rows: Iterator[Row]) -> None:
    header = next(rows)
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ms50/ and stroke/")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument("--lesions", nargs="+", choices=STRIDE, default=list(STRIDE))
    parser.add_argument("--tested", nargs="+", help="only these rows of the first three")
    parser.add_argument("--data-sets", type=int, default=400, help="null data sets per row")
    parser.add_argument("--first", type=int, default=0, help="the number of the first of them")
    given = parser.parse_args()
    if absent := [name for name in given.lesions if not (given.data / name).is_dir()]:
        parser.error(f"there is no {absent[0]} in {given.data}")
    if given.data_sets < 1:
        parser.error("--data-sets must be at least 1")
    cohorts = {name: real_cohort(given.data, name) for name in given.lesions}
    sets = range(given.first, given.first + given.data_sets)
    terms, joint = (
        {name: null for name, null in rows.items() if name in (given.tested or rows)}
        for rows in (nulls.TERMS, nulls.JOINT)
    )

    def finer() -> dict[str, Cohort]:
        real = {name: real_cohort(given.data, name, FINER[name]) for name in given.lesions}
        return real | {"simulated": simulated_cohort(200, 14)}

    studies = {
        "error": lambda: error_study(cohorts, terms, sets),
        "joint": lambda: error_study(cohorts, joint, sets, joint=True),
        "repeated": lambda: repeated_study(cohorts, given.tested, sets),
        "size": lambda: size_study(ms50_table(given.data), 4000, 100_000, bootstrap=200),
        "power": lambda: power_study(finer(), 400, 150),
    }
    with threadpool_limits(1):
        for name in given.only:
            print_table(studies[name]())


if __name__ == "__main__":
    main()
