"""The results of an analysis, as nibabel images and DataFrames."""

import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import msgspec
import nibabel as nib
import numpy as np
import pandas as pd

from waldmap.base.errors import InputError, InputWarning, suggest
from waldmap.base.tsv import read_tsv
from waldmap.results import names
from waldmap.results.maps import values
from waldmap.results.summary import Summary


class Results:
    """The maps and tables of one analysis. Get one from `open_results` or `fit_images`.

    Attributes
    ----------
    summary : dict
        The content of summary.json: counts, terms, settings, warnings and versions.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        load_image: Callable[[str], nib.Nifti1Image],
        load_table: Callable[[str], pd.DataFrame],
    ) -> None:
        self.summary = summary
        self._load_image = load_image
        self._load_table = load_table

    def __repr__(self) -> str:
        return (
            f"<waldmap.Results: {self.summary['subjects']} subjects, "
            f"{self.summary['voxels']} voxels, terms {', '.join(self.terms)}>"
        )

    @property
    def terms(self) -> list[str]:
        """The labels of the model's terms, then of the named contrasts and joint tests."""
        return list(self.summary["terms"])

    @property
    def lesion_count(self) -> nib.Nifti1Image:
        """The number of subjects with a lesion in each voxel."""
        return self._load_image(names.LESION_COUNT)

    @property
    def minority_count(self) -> nib.Nifti1Image:
        """The people with a lesion in each voxel, or those without if they are fewer."""
        if self.summary.get("people"):
            return self._load_image(names.MINORITY_COUNT)
        image = self.lesion_count
        count = values(image)
        fewer = np.minimum(count, self.summary["subjects"] - count)
        return nib.Nifti1Image(fewer, image.affine, image.header)

    @property
    def mask(self) -> nib.Nifti1Image:
        """1 in the analysed voxels."""
        return self._load_image(names.MASK)

    @property
    def status(self) -> nib.Nifti1Image:
        """A code for each voxel, named in ``summary["status"]``."""
        return self._load_image(names.STATUS)

    def statistics(self, term: str) -> list[str]:
        """The statistics that ``term`` has a map of.

        Parameters
        ----------
        term : str
            One of ``terms``, or its name in the formula.
        """
        return list(self.summary["terms"][label_of(self, term)]["statistics"])

    def image(self, term: str, stat: str = "tstar") -> nib.Nifti1Image:
        """One map: 0 outside the mask, and NaN in an analysed voxel that has no value.

        Parameters
        ----------
        term : str
            One of ``terms``, or its name in the formula.
        stat : str
            One of ``statistics(term)``, such as ``"effect"`` or ``"thresholded"``.
        """
        available = self.statistics(term)
        if stat not in available:
            raise InputError(f"'{term}' has no '{stat}' map. {suggest(stat, available)}")
        return self._load_image(names.statmap(label_of(self, term), stat))

    def clusters(self, term: str) -> pd.DataFrame:
        """The cluster table of ``term``.

        Parameters
        ----------
        term : str
            One of ``terms``, or its name in the formula.
        """
        return self.table(names.cluster_table_name(label_of(self, term)))

    def peaks(self, term: str) -> pd.DataFrame:
        """The local peaks of each cluster of ``term``.

        Parameters
        ----------
        term : str
            One of ``terms``, or its name in the formula.
        """
        return self.table(names.term_table_name(label_of(self, term), "peaks"))

    def regions(self, term: str) -> pd.DataFrame:
        """The test of ``term`` in each region of the atlas.

        Parameters
        ----------
        term : str
            One of ``terms``, or its name in the formula.
        """
        return self.table(names.term_table_name(label_of(self, term), "regions"))

    def prediction(self, label: str) -> nib.Nifti1Image:
        """A map of the probability of a lesion.

        Parameters
        ----------
        label : str
            One of the study's ``predictions``.
        """
        return self._load_image(self._listed("prediction", label, "probability"))

    def comparison(self, label: str, stat: str = "riskDifference") -> nib.Nifti1Image:
        """A map that compares two predictions.

        Parameters
        ----------
        label : str
            One of the study's ``comparisons``.
        stat : {"riskDifference", "riskRatio"}
            The first prediction minus the second, or over it.
        """
        if stat not in names.COMPARISONS:
            raise InputError(f"A comparison has no '{stat}'. {suggest(stat, names.COMPARISONS)}")
        return self._load_image(self._listed("comparison", label, stat))

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the study.

        Parameters
        ----------
        name : str
            Its file's name without ``.tsv``, such as ``"subjects"`` or ``"excluded"``.
        """
        if name not in self.summary["tables"]:
            raise InputError(f"There is no table '{name}'. {suggest(name, self.summary['tables'])}")
        return self._load_table(name)

    def _listed(self, entity: str, name: str, stat: str) -> str:
        """The file of a prediction or comparison, by its label or its name in the config."""
        labels = list(self.summary.get(f"{entity}s", ()))
        given = self.summary["config"].get(f"{entity}s", ())
        known = dict(zip([*given, *labels], labels * 2, strict=False))
        if name not in known:
            hint = suggest(name, labels) if labels else f"The study has no `{entity}s`."
            raise InputError(f"There is no {entity} '{name}'. {hint}")
        return names.statmap(known[name], stat, entity)


def label_of(results: Results, term: str) -> str:
    """The label of a term that is given by its label, or by its name in the formula."""
    if term in results.summary["terms"]:
        return term
    for label, entry in results.summary["terms"].items():
        if entry["name"] == term:
            return str(label)
    raise InputError(f"There is no term '{term}'. {suggest(term, results.terms)}")


def summary_of(results: Results) -> Summary:
    """The typed form of ``results.summary``. Settings newer than the results have their default."""
    try:
        return msgspec.convert(results.summary, Summary)
    except msgspec.ValidationError as error:
        raise InputError(f"{names.SUMMARY} is damaged ({error}). Run the study again.") from None


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the ``output`` folder of a finished run. Maps and tables load on demand.

    Parameters
    ----------
    folder : path
        The study's ``output``.

    Returns
    -------
    Results
        Its maps as nibabel images, and its tables as DataFrames.

    Examples
    --------
    After ``waldmap demo``:

    >>> results = waldmap.open_results("results/demo")
    >>> results.terms
    ['Intercept', 'age', 'duration', 'noise']
    >>> results.clusters("duration").loc[0, "sign"]
    'positive'
    """
    root = Path(folder).absolute()
    summary = _read_summary(root)
    if (root / names.UNFINISHED).exists():
        message = f"{root} holds an earlier run's results: a later run there has not finished."
        warnings.warn(message, InputWarning, stacklevel=2)
    return results_in(root, summary)


def results_in(root: Path, summary: dict[str, Any]) -> Results:
    """For the workflow, which draws the results before it writes their summary."""

    def existing(name: str) -> Path:
        if not (root / name).is_file():
            raise InputError(f"{root / name} is missing. Run the study again to restore it.")
        return root / name

    return Results(
        summary,
        lambda name: cast(nib.Nifti1Image, nib.load(existing(name))),
        lambda name: read_tsv(existing(names.table(name)), summary["tables"][name]["text_columns"]),
    )


def _read_summary(root: Path) -> dict[str, Any]:
    path = root / names.SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        newer = summary["format_version"] > names.FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{root} has no {names.SUMMARY}, so it holds no finished run. "
            "Give the study's `output` folder, or run the study to its end."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged or is not waldmap's. Give the `output` folder of a finished run."
        ) from None
    if newer:
        raise InputError(
            f"{path} has format {summary['format_version']}, and this waldmap reads up to "
            f"{names.FORMAT_VERSION}. Upgrade waldmap."
        )
    return dict(summary)
