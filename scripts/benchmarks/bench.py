"""What the parts share: the commits that are compared, and the table of what was measured."""

import os
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from waldmap.base.version import __version__

CHECKOUT = Path(__file__).resolve().parents[2]


def _git(*words: str) -> bytes:
    return subprocess.check_output(["git", "-C", CHECKOUT, *words])


@dataclass(frozen=True)
class Side:
    """One commit's source, run by this Python with this Python's libraries."""

    name: str
    source: Path

    @classmethod
    def present(cls) -> "Side":
        commit = _git("describe", "--always", "--dirty", "--exclude=*").decode().strip()
        return cls(f"{__version__}+{commit}", CHECKOUT / "pipeline")

    @classmethod
    def earlier(cls, commit: str, folder: Path) -> "Side":
        name = _git("rev-parse", "--short", commit).decode().strip()
        (folder / name).mkdir(exist_ok=True)
        archive = _git("archive", name, "pipeline")
        subprocess.run(["tar", "-x", "-C", folder / name], input=archive, check=True)
        return cls(name, folder / name / "pipeline")

    def python(self, *words: str | Path, folder: Path, **variables: str) -> str:
        """What Python prints, on both streams."""
        environment = os.environ | variables
        path = [str(self.source), variables.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, path))
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        done = subprocess.run(
            [sys.executable, "-P", *words],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if done.returncode:
            raise SystemExit(f"{self.name} failed:\n{done.stdout}")
        return done.stdout


class Table:
    """Each measure's median and range over the rounds. Its file is always up to date."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._values: dict[tuple[str, ...], list[float]] = defaultdict(list)

    def add(self, study: str, case: str, side: str, values: dict[str, float]) -> None:
        for measure, value in values.items():
            self._values[study, case, side, measure].append(value)
        shown = "; ".join(f"{measure} {_shown(value)}" for measure, value in values.items())
        print(f"{study}, {case}, {side}: {shown}", flush=True)
        self._frame().to_csv(self._path, sep="\t", index=False, lineterminator="\n")

    def __str__(self) -> str:
        return self._frame().to_string(index=False)

    def _frame(self) -> pd.DataFrame:
        rows = [
            [*key, *(_shown(of(values)) for of in (statistics.median, min, max)), len(values)]
            for key, values in self._values.items()
        ]
        names = ["study", "case", "side", "measure", "median", "lowest", "highest", "rounds"]
        return pd.DataFrame(rows, columns=names)


def _shown(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


@dataclass(frozen=True)
class Bench:
    folder: Path  # to work in. Its `data` leads to the real cohorts
    sides: tuple[Side, ...]  # the present commit, then any earlier one
    rounds: int
    thinning: int
    trial: bool

    @property
    def present(self) -> Side:
        return self.sides[0]

    def turns(self) -> Iterator[tuple[Side, ...]]:
        """The sides in each round. The machine's speed drifts, so they take turns to be first."""
        for number in range(self.rounds):
            yield self.sides[::-1] if number % 2 else self.sides

    def size(self, full: int, in_trial: int) -> int:
        return in_trial if self.trial else full
