"""What the table, the formula and the config decide, as plain data that passes between jobs."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from waldmap.cohort.roster import Roster
    from waldmap.config import Config


@dataclass(frozen=True)
class Study:
    id_column: str
    subjects: list[str]
    covariates: dict[str, list[Any]]  # by column, the ID first; None where a cell is missing
    excluded: dict[str, list[Any]]
    columns: list[str]
    design: list[list[float]]
    terms: dict[str, dict[str, Any]]  # by label: name, kind and weights
    tested: list[str]  # the labels that `inference.terms` chooses
    blocks: list[int] | None
    warnings: list[str]

    @classmethod
    def of(cls, roster: "Roster", config: "Config") -> "Study":
        design = roster.design
        assert design is not None, "a roster without problems has a design"
        described = zip(design.names, design.kinds, design.weights.tolist(), strict=True)
        terms = [{"name": name, "kind": kind, "weights": row} for name, kind, row in described]
        cells = roster.covariates.astype(object)
        return cls(
            id_column=roster.id_column,
            subjects=roster.subjects,
            covariates=cells.where(cells.notna(), None).to_dict("list"),
            excluded=roster.excluded.to_dict("list"),
            columns=design.columns,
            design=design.matrix.tolist(),
            terms=dict(zip(design.labels, terms, strict=True)),
            tested=[design.labels[i] for i in design.select(config["inference"]["terms"])],
            blocks=None if roster.blocks is None else roster.blocks.tolist(),
            warnings=roster.warnings,
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def fit_job(self, config: "Config") -> dict[str, Any]:
        """All that the fits depend on, besides the patterns."""
        settings = config["inference"]
        tested = [list(self.terms).index(label) for label in self.tested]
        return {
            **self._model(config),
            "weights": [term["weights"] for term in self.terms.values()],
            "root_terms": tested if settings["likelihood_root"] else [],
            "bootstrap_terms": tested if settings["bootstrap"] else [],
            "bootstrap": settings["bootstrap"],
            "seed": settings["seed"] if settings["bootstrap"] else 0,
        }

    def permutation_jobs(self, config: "Config") -> dict[str, dict[str, Any]]:
        """By label, all that a permutation depends on, besides the patterns and its own number."""
        settings = config["inference"]
        shared = {
            **self._model(config),
            "blocks": self.blocks,
            "settings": {key: settings[key] for key in ("seed", "cluster_p", "connectivity")},
        }
        tested = self.tested if settings["permutations"] else []
        return {label: {**shared, "weights": self.terms[label]["weights"]} for label in tested}

    def _model(self, config: "Config") -> dict[str, Any]:
        return {"link": config["link"], "estimator": config["estimator"], "design": self.design}
