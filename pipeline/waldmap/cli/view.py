"""Open one map in FSLeyes."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from nibabel.filebasedimages import ImageFileError
from numpy.typing import NDArray

from waldmap.base.errors import InputError
from waldmap.base.prose import counted, listed
from waldmap.figures.background import stored_background
from waldmap.figures.scene import display_range
from waldmap.results.maps import values
from waldmap.results.reader import Results, open_results, summary_of
from waldmap.results.survival import criteria, tested_terms


def view(folder: str | os.PathLike[str], term: str | None = None) -> int:
    """Show a term's t̃* in FSLeyes, or print the command where FSLeyes is not installed.

    By default, the term with the strongest peak. Returns FSLeyes' exit code, or 0 if it printed.
    """
    try:
        arguments, explanation = fsleyes_arguments(Path(folder), term)
    except ImageFileError as error:
        raise InputError(f"{error}. Delete it and run the study again.") from None
    print(explanation, file=sys.stderr)
    program = shutil.which("fsleyes")
    if program is None:
        print("FSLeyes is not on the PATH. Where it is installed, run:", file=sys.stderr)
        print(shlex.join(["fsleyes", *arguments]))
        return 0
    try:
        return subprocess.run([program, *arguments], check=False).returncode
    except OSError as error:
        raise InputError(
            f"{program} did not start ({error.strerror}). Reinstall FSLeyes."
        ) from None


def fsleyes_arguments(folder: Path, term: str | None = None) -> tuple[list[str], str]:
    """The arguments that show a term over the background, and a sentence on what they show."""
    folder = folder.absolute()
    results = open_results(folder)
    chosen = _strongest_term(results) if term is None else term
    image, criterion = results.image(chosen), criteria(results, chosen)[0]
    size = np.nan_to_num(np.abs(values(image)), posinf=0)
    surviving = criterion.passes(values(results.image(chosen, criterion.stat)))
    if surviving.any():
        low = _cut_below(size, float(size[surviving].min()))
        explanation = f"{chosen}: {counted(int(surviving.sum()), 'voxel')} surviving {criterion}."
    else:
        low = float(summary_of(results).config.figures.threshold)
        explanation = (
            f"{chosen}: nothing survives {criterion}. Showing |value| > {low:g}, uncorrected."
        )
    if term is None and (others := [other for other in tested_terms(results) if other != chosen]):
        explanation += f" Other terms: {listed(others)}."
    if not summary_of(results).oriented:
        explanation += " The images have no orientation: left and right are unknown."
    background = stored_background(folder)
    black, white = display_range(values(background))
    peak = np.unravel_index(size.argmax(), size.shape) if size.any() else np.divide(size.shape, 2)
    return [
        "--neuroOrientation",  # left on the left, as in the figures
        *("-vl", *(str(int(index)) for index in peak)),
        # A white beyond the brightest tissue dims the background.
        *(str(background.get_filename()), "-dr", _plain(black), _plain(1.5 * white - 0.5 * black)),
        *(str(image.get_filename()), "-cm", "red-yellow", "-nc", "blue-lightblue"),
        *("-dr", str(low), _plain(max(float(size.max()), low + 1))),
    ], explanation


def _strongest_term(results: Results) -> str:
    def height(term: str) -> float:
        return float(np.abs(results.clusters(term)["tstar"].to_numpy(float)).max(initial=0))

    return max(tested_terms(results), key=height, default=results.terms[0])


def _cut_below(size: NDArray, weakest: float) -> float:
    """A short number between ``weakest`` and the next value down."""
    below = float(size.max(initial=0, where=size < weakest))
    for decimals in range(2, 8):
        cut = round(float(np.floor(weakest * 10**decimals)) / 10**decimals, decimals)
        if below < cut < weakest:
            return cut
    return (below + weakest) / 2


def _plain(value: float) -> str:
    """Without an exponent, which would make a negative number look like an option."""
    return np.format_float_positional(value, 4, fractional=False, trim="-")
