"""A study's settings, with their types and defaults. docs/config.md explains every key."""

from msgspec import Struct

Value = str | bool | int | float  # to which a prediction sets a column


class TableFormat(Struct, frozen=True):
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None


class Inference(Struct, frozen=True):
    terms: tuple[str, ...] | None = None
    permutations: int = 0
    bootstrap: int = 0
    alpha: float = 0.05
    seed: int = 0
    fdr: str = "bh"
    cluster_p: float = 0.01
    connectivity: int = 26
    blocks: str | None = None
    likelihood_root: bool = False
    statistic: str = "tstar"
    corrections: tuple[str, ...] = ("peak", "size", "mass", "tfce")


class Figures(Struct, frozen=True):
    slice: float | None = None
    threshold: float = 1
    formats: tuple[str, ...] = ("png",)


class Settings(Struct, frozen=True):
    subjects: str
    images: str
    formula: str
    output: str
    mask: str | None = None
    background: str | None = None
    atlas: str | None = None
    atlas_labels: str | None = None
    link: str = "probit"
    estimator: str = "mean"
    contrasts: dict[str, str] = {}
    joint: dict[str, tuple[str, ...]] = {}
    predictions: dict[str, dict[str, Value]] = {}
    comparisons: dict[str, tuple[str, ...]] = {}
    min_lesions: int = 1
    threshold: int | float | None = None
    lesion_labels: tuple[int, ...] | None = None
    repeated: str | None = None
    missing: str = "error"
    recode: dict[str, dict[str, str | int | float | None]] = {}
    resample: str = "never"
    table: TableFormat = TableFormat()
    shards: int = 1
    scheduler: str = "threads"
    inference: Inference = Inference()
    figures: Figures = Figures()

    @property
    def overlays(self) -> list[str]:
        """The input files besides the table and the lesion images."""
        return list(filter(None, (self.mask, self.background, self.atlas, self.atlas_labels)))

    @property
    def wald_symbol(self) -> str:
        """The tilde marks a statistic built on a bias-reduced estimate."""
        return "t" if self.estimator == "ml" else "t̃"
