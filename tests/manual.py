"""The manual's pages, and the examples in them and in the public docstrings."""

import doctest
import inspect
import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import waldmap
from studies import CHECKOUT, command

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
FUNCTIONS = [name for name in waldmap.__all__ if inspect.isfunction(getattr(waldmap, name))]
# test_module.py and test_questions.py run the studies on these pages, and check their results.
RUN_ELSEWHERE = ("workflow.md", "repeated.md")


def blocks(page, *languages):
    """The code blocks of a page, except those whose fence goes on with `norun`."""
    fenced = re.findall(r"^```(.*?)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)
    return [(language, code) for language, code in fenced if language in languages]


def pages_with_examples():
    return [p for p in PAGES if p.name not in RUN_ELSEWHERE and blocks(p, "sh", "python")]


def run_page(page):
    """Each block in turn, in the working directory."""
    names = {}
    # Without the rest of PATH, `waldmap view` finds no FSLeyes to open.
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"}
    for language, code in blocks(page, "sh", "python"):
        if language == "sh":
            command(Path.cwd(), "bash", "-euo", "pipefail", "-c", code, env=path)
        else:
            exec(compile(code, page, "exec"), names)


def run_docstring(name):
    names = {"np": np, "pd": pd, "waldmap": waldmap}
    text = inspect.getdoc(getattr(waldmap, name))
    return doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, names, name, "", 0)
    )
