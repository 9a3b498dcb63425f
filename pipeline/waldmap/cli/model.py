"""``waldmap model``. Every command builds this parser, so heavy imports wait for `run`."""

import argparse
import re
import shlex
import sys
import warnings

from waldmap.base.errors import InputError, InputWarning, plain_warning
from waldmap.model.choices import ESTIMATORS, FAMILY_LINKS

_TABLE_OPTIONS = ("encoding", "separator", "decimal", "sheet", "header_row")
_MODEL_OPTIONS = (
    *("family", "link", "estimator", "precision", "totals"),
    *("alpha", "bootstrap", "seed", "likelihood_root", "missing"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a text, Excel, ODS, SPSS or Stata table")

    add = parser.add_argument_group("model").add_argument
    add("--formula", required=True, help='the model, such as "lesion_mm3 ~ age + sex"')
    add(
        "--family",
        required=True,
        type=str.lower,
        choices=FAMILY_LINKS,
        help="the response's distribution",
    )
    links = "; ".join(f"{name}: {', '.join(links)}" for name, links in FAMILY_LINKS.items())
    add("--link", help=f"the link function, by default the family's first ({links})")
    add(
        "--estimator",
        choices=ESTIMATORS,
        default="mean",
        help="mean bias reduction (default) or maximum likelihood",
    )
    add("--precision", metavar="TERMS", help="beta: the terms for the log precision (default: 1)")
    add("--totals", metavar="COLUMN", help="binomial: the trials per row, or one number for all")

    add = parser.add_argument_group("inference").add_argument
    add("--alpha", type=float, default=0.05, help="intervals have level 1 - ALPHA (default: 0.05)")
    add(
        "--bootstrap",
        type=int,
        default=0,
        metavar="N",
        help="add t** and studentised intervals from N samples, such as 999; "
        "a 95%% interval needs at least 39",
    )
    add("--seed", type=int, default=0, help="the seed of the bootstrap (default: 0)")
    add("--likelihood-root", action="store_true", help="add the signed likelihood root r")

    add = parser.add_argument_group("reading the table").add_argument
    add(
        "--missing",
        choices=("error", "drop"),
        default="error",
        help="stop at rows with missing values (default), or leave them out",
    )
    add(
        "--recode",
        nargs=3,
        action="append",
        default=[],
        metavar=("COLUMN", "CELL", "VALUE"),
        help="read CELL as VALUE, or as missing if VALUE is null; may be repeated",
    )
    add("--encoding", help="the text encoding, such as cp1252")
    add("--separator", help="one character, or a name such as tab")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, a point or a comma"
    )
    add("--sheet", help="the sheet of a workbook")
    add("--header-row", type=int, metavar="N", help="the row with the column names, from 1")


def run(arguments: argparse.Namespace) -> int:
    """Print the result table; return 1 if no term has an estimate."""
    from waldmap.base.tsv import tsv_text
    from waldmap.cohort.table.reader import read_table
    from waldmap.model.api import fit_model

    given = vars(arguments)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            result = fit_model(
                read_table(arguments.table, **{name: given[name] for name in _TABLE_OPTIONS}),
                arguments.formula,
                recode=_recode(arguments.recode),
                **{name: given[name] for name in _MODEL_OPTIONS},
            )
    except InputError as error:
        raise InputError(*map(_with_flags, error.problems)) from None
    link = arguments.link or FAMILY_LINKS[arguments.family][0]
    notes = [f"Family {arguments.family}, link {link}, estimator {arguments.estimator}.\n"]
    notes += [plain_warning(_with_flags(str(warning.message))) for warning in caught]
    try:
        sys.stdout.write(tsv_text(result))
        sys.stdout.flush()
    finally:
        # Whoever reads only the first rows of a pipe needs the warnings too.
        sys.stderr.writelines(notes)
    return int(result["estimate"].isna().all())


def _recode(entries: list[list[str]]) -> dict[str, dict[str, str | None]]:
    recode: dict[str, dict[str, str | None]] = {}
    for column, cell, value in entries:
        if cell in recode.setdefault(column, {}):
            raise InputError(f"--recode names the cell '{cell}' of {column} twice. Keep one.")
        recode[column][cell] = None if value == "null" else value
    return recode


def _with_flags(message: str) -> str:
    """Spell the settings that a message names as this command's flags."""
    scalar = r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|[^\s:,{}'"]++)"""
    setting = rf"recode: (\{{{scalar}: \{{(?:{scalar}: {scalar}(?:, )?)+\}}\}})"
    message = re.sub(setting, _recode_flags, message)
    message = re.sub(r"`(missing|estimator): (\w+)`", r"`--\1 \2`", message)
    message = re.sub(r"`(recode|totals|bootstrap)`", r"`--\1`", message)
    return re.sub(
        rf"(?<![\w/.-])table\.({'|'.join(_TABLE_OPTIONS)})\b",
        lambda match: "--" + match[1].replace("_", "-"),
        message,
    )


def _recode_flags(setting: re.Match[str]) -> str:
    import yaml

    ((column, mapping),) = yaml.load(setting[1], yaml.BaseLoader).items()  # all as text
    return f"`{' '.join(shlex.join(['--recode', column, *entry]) for entry in mapping.items())}`"
