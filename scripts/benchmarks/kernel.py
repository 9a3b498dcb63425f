"""Time per pattern through `fit_arrays` on one core, beside brglmFit and firthmodels."""

import json
import os
import subprocess
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import waldmap
from benchmarks.bench import Bench, Side, Table
from benchmarks.cohorts import NAMES, arrays, median_seconds
from waldmap.stats.bits import unpack

PATTERNS, SAMPLE, SITES = 60_000, 200, 8  # for waldmap, and for the slower programs
VARIANTS = [
    {"link": "logit"},
    {"link": "cloglog"},
    {"estimator": "jeffreys"},
    {"estimator": "median"},
]
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass(frozen=True, eq=False)
class Case:
    study: str
    name: str
    responses: np.ndarray  # (subjects, distinct patterns)
    design: np.ndarray
    options: dict[str, str] = field(default_factory=dict)

    def sample(self, bench: Bench) -> np.ndarray:
        rng = np.random.default_rng(1)
        return rng.choice(self.responses, bench.size(SAMPLE, 6), replace=False, axis=1)


def models(bench: Bench, table: Table) -> None:
    ms50, stroke = (_plain(bench, name) for name in NAMES)
    volumes = arrays(bench, "stroke").volumes
    sites = np.eye(SITES)[np.random.default_rng(0).permutation(len(volumes)) % SITES, 1:]
    added = {
        "log1p(lesion_mm3)": [np.log1p(volumes)],
        "cbrt(lesion_mm3)": [np.cbrt(volumes)],
        f"log1p(lesion_mm3) + {SITES} sites": [np.log1p(volumes), sites],
    }
    cases = [ms50, stroke]
    for terms, columns in added.items():
        design = np.column_stack([stroke.design, *columns])
        cases.append(replace(stroke, name=f"{stroke.name} + {terms}", design=design))

    for sides in bench.turns():
        micros = _round(bench, table, cases, sides)
        for case in cases:
            theirs = _brglm(bench, case)[0]
            table.add(case.study, case.name, "brglmFit", {"µs per pattern": theirs})
            for side in sides:
                ratio = {"speed against brglmFit": theirs / micros[side][case]}
                table.add(case.study, case.name, side.name, ratio)
    for case in cases:
        theirs = _brglm(bench, case, "1e-10")[1]
        ours = waldmap.fit_arrays(case.sample(bench), case.design).effect.T
        converged = np.isfinite(theirs).all(axis=1)
        found = {
            "patterns timed": case.responses.shape[1],
            "patterns compared with brglmFit": converged.sum(),
            "largest difference from brglmFit": np.abs(ours - theirs)[converged].max(),
        }
        table.add(case.study, case.name, bench.present.name, found)


def links(bench: Bench, table: Table) -> None:
    cases = []
    for plain in (_plain(bench, name) for name in NAMES):
        cases.append(plain)
        for options in VARIANTS:
            name = ", ".join([plain.name, *options.values()])
            cases.append(replace(plain, name=name, options=options))
    for sides in bench.turns():
        micros = _round(bench, table, cases, sides)[bench.present]
        for case in (case for case in cases if case.options == {"link": "logit"}):
            theirs = _firthmodels(bench, case)
            table.add(case.study, case.name, "firthmodels", {"µs per pattern": theirs})
            ratio = {"speed against firthmodels": theirs / micros[case]}
            table.add(case.study, case.name, bench.present.name, ratio)


def _plain(bench: Bench, name: str) -> Case:
    """A random sample of the distinct patterns, in the order of their voxels."""
    cohort = arrays(bench, name)
    chosen = np.random.default_rng(0).permutation(len(cohort.bits))[: bench.size(PATTERNS, 1000)]
    responses = unpack(cohort.bits[np.sort(chosen)], len(cohort.design))
    return Case(name, cohort.formula, np.ascontiguousarray(responses.T), cohort.design)


def _round(
    bench: Bench, table: Table, cases: list[Case], sides: tuple[Side, ...]
) -> dict[Side, dict[Case, float]]:
    """Microseconds per pattern. The first case of each study is its plain one."""
    given, plain = [], {}
    for number, case in enumerate(cases):
        files = {"responses": f"{case.study}.npy", "design": f"design-{number}.npy"}
        if plain.setdefault(case.study, case) is case:
            np.save(bench.folder / files["responses"], case.responses)
        np.save(bench.folder / files["design"], case.design)
        given.append(files | case.options)
    (bench.folder / "cases.json").write_text(json.dumps(given))

    micros = {}
    for side in sides:
        script = Path(__file__).with_name("public.py")
        side.python(script, "time_fits", "cases.json", folder=bench.folder, **ONE_THREAD)
        seconds = json.loads((bench.folder / "seconds.json").read_bytes())
        micros[side] = {
            c: 1e6 * s / c.responses.shape[1] for c, s in zip(cases, seconds, strict=True)
        }
    for case in cases:
        for side in bench.sides:
            own = micros[side][case]
            found = {"µs per pattern": own}
            if case is not plain[case.study]:
                found["cost against the plain model"] = own / micros[side][plain[case.study]]
            for other in bench.sides[1:] if side is bench.present else ():
                found[f"speed against {other.name}"] = micros[other][case] / own
            table.add(case.study, case.name, side.name, found)
    return micros


def _brglm(bench: Bench, case: Case, *tolerance: str) -> tuple[float, np.ndarray]:
    """Microseconds per pattern, and the estimates: NaN where it did not converge."""
    files = [bench.folder / f"{name}.txt" for name in ("design", "responses", "estimates")]
    np.savetxt(files[0], case.design)
    np.savetxt(files[1], case.sample(bench).T, "%d")
    command = ["Rscript", Path(__file__).with_name("brglm.R"), *files, *tolerance]
    seconds = float(subprocess.check_output(command, env=os.environ | ONE_THREAD))
    return 1e6 * seconds, np.loadtxt(files[2])


def _firthmodels(bench: Bench, case: Case) -> float:
    from firthmodels import FirthLogisticRegression

    responses = case.sample(bench).astype(int)
    model = FirthLogisticRegression(backend="numba", fit_intercept=False)

    def fit_all() -> np.ndarray:
        return np.array([model.fit(case.design, y).coef_.ravel() for y in responses.T])

    ours = waldmap.fit_arrays(responses, case.design, link="logit")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        # It stops at its own, looser, tolerance.
        if np.quantile(np.abs(fit_all().T - ours.effect) / ours.se, 0.95) > 1e-3:
            raise SystemExit("firthmodels and waldmap did not fit the same model.")
        return 1e6 * median_seconds(fit_all) / responses.shape[1]
