"""The ``waldmap`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from waldmap.base.errors import ERROR_MARK, InputError, explain_os_error, plain_warning
from waldmap.base.version import __version__
from waldmap.cli import model as model_command
from waldmap.config.file import read_config
from waldmap.workflow.adapter.launch import SHOW_SNAKEMAKE, launch

_PASSED_ON = (
    f"{SHOW_SNAKEMAKE} prints Snakemake's own output. Any other option or target goes to "
    "Snakemake, such as --cores 8, --dry-run or --profile slurm. A local run uses all cores, "
    "unless --cores or a profile says otherwise."
)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments, rest = _parser().parse_args(words[: _ours(words)]), words[_ours(words) :]
    warnings.formatwarning = plain_warning
    try:
        if arguments.command == "demo":
            return launch(rest)
        if arguments.command == "run":
            return _run(arguments.config, rest)
        if arguments.command == "init":
            from waldmap.cli.init.command import init

            given = arguments.formula, arguments.subjects, arguments.images
            return init(arguments.folder, *given, arguments.to)
        if arguments.command == "check":
            from waldmap.cli.check import check

            return check(arguments.config)
        if arguments.command == "view":
            from waldmap.cli.view import view

            return view(arguments.results, arguments.term)
        return model_command.run(arguments)
    except InputError as error:
        print(f"{ERROR_MARK}{error}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"{ERROR_MARK}{explain_os_error(error)}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="waldmap", description="Where in the brain do lesions go with a covariate?"
    )
    parser.add_argument("--version", action="version", version=f"waldmap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
        )

    add("demo", "simulate a cohort and analyse it into results/demo", _PASSED_ON)
    init = add("init", "find the table and the masks in a folder, and write study.yaml")
    init.add_argument("folder", type=Path, help="a BIDS data set, or any folder that holds both")
    init.add_argument(
        "--formula", help='the covariates, such as "age + sex"; without it, the columns are listed'
    )
    init.add_argument("--subjects", metavar="TABLE", help="the table, if several fit")
    init.add_argument("--images", metavar="PATTERN", help="the masks, if several sets fit")
    init.add_argument(
        "--to", type=Path, default="study.yaml", help="the file to write (default: %(default)s)"
    )
    add("run", "run a study", _PASSED_ON).add_argument("config", help="the study's YAML file")
    check = add("check", "check a study's config, table and images, and fit nothing")
    check.add_argument("config", help="the study's YAML file")
    view = add("view", "open a result in FSLeyes, or print the command that would")
    view.add_argument("results", help="the study's output folder")
    view.add_argument(
        "term", nargs="?", help="a term, prediction or comparison; by default the strongest term"
    )
    model_command.add_arguments(add("model", "fit one model to a table"))
    return parser


def _ours(argv: list[str]) -> int:
    """Snakemake's options are split off by position: only Snakemake knows which take values."""
    ours = {"demo": 1, "run": 2}.get(argv[0]) if argv else None
    return len(argv) if ours is None or {"-h", "--help"} & set(argv) else ours


def _run(path: str, options: list[str]) -> int:
    if any(option.startswith("--configfile") for option in options):
        raise InputError("`waldmap run` takes one config file. Override keys with --config.")
    read_config(path)
    return launch([*options, "--configfile", str(Path(path).absolute())])
