"""Where each result lives under the output folder."""

FORMAT_VERSION = 1

SUMMARY = "summary.json"
DESCRIPTION = "dataset_description.json"
REPORT = "report.html"
UNFINISHED = "UNFINISHED.txt"
BACKGROUND = "background.nii.gz"
LESION_COUNT = "maps/lesion_count.nii.gz"
MINORITY_COUNT = "maps/minority_count.nii.gz"
MASK = "maps/mask.nii.gz"
STATUS = "maps/status.nii.gz"
COMPARISONS = ("riskDifference", "riskRatio")


def statmap(label: str, stat: str, entity: str = "contrast") -> str:
    return f"maps/{entity}-{label}_stat-{stat}_statmap.nii.gz"


def table(name: str) -> str:
    return f"tables/{name}.tsv"


def term_table_name(label: str, kind: str) -> str:
    return f"contrast-{label}_{kind}"


def cluster_table_name(label: str) -> str:
    return term_table_name(label, "clusters")
