"""What statistics packages and BIDS say about a table's values: labels, and what is missing."""

import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from waldmap.base.errors import InputError
from waldmap.cohort.table.cells import clean, number
from waldmap.cohort.table.decoding import MAX_TABLE_BYTES

Labels = dict[str, dict[float, str]]  # by column, then by code

_SIGNATURES = {"SPSS": rb"\$FL[23]", "Stata": rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01"}


def package_of(data: bytes) -> str | None:
    return next((name for name, start in _SIGNATURES.items() if re.match(start, data)), None)


def read_package(
    data: bytes, package: str, encoding: str | None, source: str
) -> tuple[pd.DataFrame, Labels]:
    """The values, with those that the file declares missing as NaN, and their labels."""
    import pyreadstat

    read = pyreadstat.read_sav if package == "SPSS" else pyreadstat.read_dta
    try:
        _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
        # Memory is set aside for as many cells as the header claims.
        if 8 * (about.number_rows or 0) * (about.number_columns or 0) > MAX_TABLE_BYTES:
            raise ValueError(f"it claims more than a table may hold, {MAX_TABLE_BYTES >> 20} MiB")
        frame, about = read(io.BytesIO(data), encoding=encoding)
    except Exception as error:  # the C library's errors come as several types
        raise InputError(
            f"{source} is not a readable {package} file ({error}). Save it again, or as CSV. If "
            "its text is at fault, set table.encoding."
        ) from None
    if len(frame) == 0:
        raise InputError(f"{source} has no rows. It needs one per subject.")
    return frame, {name: _by_code(given) for name, given in about.variable_value_labels.items()}


def sidecar_path(table: str) -> Path:
    """Where BIDS describes a table's columns: participants.json beside participants.tsv."""
    return Path(re.sub(r"(\.\w+)?(\.gz)?$", "", table, count=1) + ".json")


def sidecar_labels(table: str, warnings: list[str]) -> Labels:
    """The sidecar's `Levels`. A file of that name may also be something else."""
    path = sidecar_path(table)
    try:
        content = path.read_bytes() if path.is_file() else b"{}"
        return {
            name: _by_code(about["Levels"])
            for name, about in json.loads(content).items()
            if isinstance(about, dict) and isinstance(about.get("Levels"), dict)
        }
    except (OSError, AttributeError, RecursionError):
        return {}
    except ValueError as error:
        warnings.append(
            f"{path} is not valid JSON ({error}), so its `Levels` cannot show which numbers are "
            "categories. Correct it."
        )
        return {}


def _by_code(labels: Mapping[Any, object]) -> dict[float, str]:
    return {
        code: clean(str(label.get("Description", key) if isinstance(label, dict) else label))
        for key, label in labels.items()
        if (code := number(str(key), ".")) is not None
    }
