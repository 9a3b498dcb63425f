"""How time and memory grow with the cohort, on the demo's simulated 2 mm lesions."""

from benchmarks.cohorts import Bench
from benchmarks.workflow import print_runs, run
from waldmap.workflow.demo import simulate_cohort

SIZES = (1_000, 10_000)


def report(bench: Bench) -> None:
    columns, measured = {}, []
    for subjects in SIZES:
        folder = bench.folder / f"simulated{subjects}"
        if not (folder / "participants.tsv").exists():
            simulate_cohort(folder, subjects=subjects)
        settings = {
            "subjects": "participants.tsv",
            "images": "masks/{participant_id}_lesion.nii.gz",
            "formula": "age + duration + noise",
        }
        found = run(folder, settings)
        patterns = found.summary["configurations"]
        columns[f"{subjects:,} subjects"] = {"patterns fitted": f"{patterns:,}", **found.cells()}
        largest = max(found.megabytes.values())
        measured.append((subjects * patterns, found.seconds["fit"], found.total, largest))
    print_runs("Simulated cohorts on two cores", columns)

    names = ("subjects × patterns", "the fit's time", "the whole run's", "peak memory")
    growth = zip(names, *measured, strict=True)
    print("Growth:", "; ".join(f"{name} {big / small:.1f}×" for name, small, big in growth))
