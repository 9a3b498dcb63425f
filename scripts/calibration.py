"""The simulations behind docs/methods/calibration.md. Prints a table; uses one core."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from calibration_plot import plot_errors
from calibrations.cohorts import STRIDE, Cohort, ms50_table, real_cohort, simulated_cohort
from calibrations.error import error_study
from calibrations.families import family_study
from calibrations.floor import floor_study
from calibrations.interactions import interaction_study
from calibrations.planting import planting_study
from calibrations.power import power_study
from calibrations.size import size_study
from calibrations.spatial import spatial_study
from waldmap.base.files import write_bytes

FINER = {"ms50": 1, "stroke": 10}  # strides for the power study, which permutes nothing
STUDIES = (
    "error",
    "one-sided",
    "terms",
    "interactions",
    "floor",
    "detectable",
    "spatial",
    "size",
    "power",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ms50/ and stroke/")
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--seed", type=int, default=0, help="of the error study's models")
    parser.add_argument("--models", type=int, nargs=2, default=(0, 60), metavar=("FIRST", "STOP"))
    parser.add_argument("--data-sets", type=int, default=400, help="null data sets per model")
    parser.add_argument("--to", type=Path, help="also write the table, as docs/data/STUDY.tsv")
    given = parser.parse_args()
    if absent := [name for name in STRIDE if not (given.data / name).is_dir()]:
        parser.error(f"there is no {absent[0]} in {given.data}")
    if given.data_sets < 1:
        parser.error("--data-sets must be at least 1")

    def real() -> dict[str, Cohort]:
        return {name: real_cohort(given.data, name) for name in STRIDE}

    def finer() -> dict[str, Cohort]:
        cube = simulated_cohort(200, 14)
        found = {name: real_cohort(given.data, name, FINER[name], 200) for name in STRIDE}
        return found | {"simulated": Cohort(cube.table[["v"]], cube.liability)}

    generated = given.seed, range(*given.models), given.data_sets
    studies = {
        "error": lambda: error_study(real(), *generated),
        "one-sided": lambda: error_study(real(), *generated, one_sided=True),
        "terms": lambda: family_study(real(), given.data_sets),
        "detectable": lambda: planting_study(
            real() | {"strokes": real()["stroke"].rows(slice(200))}
        ),
        "spatial": lambda: spatial_study(20),
        "interactions": lambda: interaction_study(real(), given.data_sets, 150),
        "floor": lambda: floor_study(4000),
        "size": lambda: size_study(ms50_table(given.data), 4000, 100_000, bootstrap=200),
        "power": lambda: power_study(finer(), given.data_sets, 150),
    }
    lines = []
    with threadpool_limits(1):
        for row in studies[given.study]():
            lines.append("\t".join(row) + "\n")
            print(lines[-1], end="", flush=True)
    if given.to:
        write_bytes(given.to, "".join(lines).encode())
        if given.study == "error":
            plot_errors(given.to)


if __name__ == "__main__":
    main()
