"""Where the intermediate files lie under ``output``."""

import re
from pathlib import Path

from waldmap.workflow.state.records import Task

# Under work/. A small file stands for the results of `patterns`, `maps` and `report`, whose names
# are known only once they have run.
OUTPUTS = {
    "plan": "plan.json",
    "read": "read/{number}-of-{shards}-{key}.zip",
    "patterns": "patterns-{key}.json",
    "design": "design.json",
    "fit": "fit/{number}-of-{shards}-{key}.npz",
    "score": "score/{label}-{number}-of-{shards}-{key}.npz",
    "permute": "permutations/{label}-{start}-{stop}-{key}.npz",
    "regions": "regions/{label}-{start}-{stop}-{key}.npz",
    "maps": "maps-{key}.json",
    "report": "report-{key}.json",
}
WILDCARDS = {"key": "[0-9a-f]{16}", "label": "[A-Za-z0-9_]+"}
WILDCARDS |= dict.fromkeys(("number", "shards", "start", "stop"), r"\d+")
# The steps between `design` and `maps`. Each task of theirs writes only a file of its own.
FITS = ("fit", "score", "permute", "regions")


class Work:
    def __init__(self, output: Path) -> None:
        self.output = output
        self.plan, self.schedule = self.pattern("plan"), self.pattern("design")
        self.patterns, self.analysis = self.file("patterns"), self.file("analysis.json")
        self.bits, self.digest = self.patterns / "bits.npy", self.patterns / "sha256.txt"
        self.lesions = self.patterns / "lesions.npz", self.patterns / "lesions.json"
        self.kept = self.file("kept.zip")

    def file(self, name: str) -> Path:
        return self.output / "work" / name

    def log(self, name: str) -> Path:
        return self.output / "logs" / f"{name}.log"

    def pattern(self, step: str) -> Path:
        return self.file(OUTPUTS[step])

    def result(self, task: Task) -> Path:
        return self.file(re.sub(r"{\w+}", "{}", OUTPUTS[task.step]).format(*task.part, task.key))

    def results(self, step: str) -> list[Path]:
        return list(map(self.result, self.finished(step)))

    def finished(self, step: str) -> list[Task]:
        """The tasks whose results exist, of whichever study."""
        pattern = self.pattern(step)
        name = pattern.name.format(**{key: f"({form})" for key, form in WILDCARDS.items()})
        found = filter(None, (re.fullmatch(name, path.name) for path in pattern.parent.glob("*")))
        return [Task(step, match.groups()[-1], match.groups()[:-1]) for match in found]

    def job(self, task: Task) -> Path:
        return self.file(f"jobs/{task.step}-{task.key}.json")
