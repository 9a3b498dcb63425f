"""The manual builds, its links lead somewhere, and its reference is complete.

workflow/test_package.py runs its examples, since they start from a finished demo.
"""

import inspect
import re
import runpy
import sys
from urllib.parse import unquote

import pytest
import yaml

import waldmap
from manual import FUNCTIONS, PAGES, blocks
from studies import CHECKOUT, CONFIG, command
from waldmap.config.schema import resolve

METHODS = [name for name, _ in inspect.getmembers(waldmap.Results, inspect.isfunction)]
CALLABLES = [
    *(getattr(waldmap, name) for name in FUNCTIONS),
    *(getattr(waldmap.Results, name) for name in METHODS if not name.startswith("_")),
]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_work_in_the_plain_files(page):
    for link in re.findall(r"\]\((?!https://)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_code_names_only_pages_that_exist():
    files = [*CHECKOUT.glob("pipeline/**/*"), *CHECKOUT.glob("scripts/**/*")]
    missing = [
        (file.name, page)
        for file in files
        if file.is_file() and file.suffix != ".pyc"
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))
        if not (CHECKOUT / page).exists()
    ]
    assert missing == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_configs_shown_are_valid(page):
    for _, text in blocks(page, "yaml"):
        shown = yaml.safe_load(text)
        resolve(CONFIG | shown.get("waldmap", shown))


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(CHECKOUT / "scripts/reference.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "run scripts/docs"


@pytest.mark.parametrize("function", CALLABLES, ids=lambda function: function.__name__)
def test_every_public_parameter_is_described(function):
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    described = ", ".join(re.findall(r"^(\w.*?) : .*\n    \S", section, re.M)).split(", ")
    assert described == [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command(
        CHECKOUT, sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", folder
    )
    return {page: page.read_text("utf-8") for page in folder.rglob("*.html")}


def test_the_sites_links_lead_somewhere(site):
    assert len(site) >= len(PAGES)
    for page, html in site.items():
        for link in re.findall(r'(?:href|src)="(?!https://)([^"]+)"', html):
            path, _, anchor = unquote(link).partition("#")
            target = (page.parent / path.partition("?")[0]).resolve() if path else page
            assert target.exists(), (page.name, link)
            assert not anchor or f'id="{anchor}"' in site[target], (page.name, link)


def test_the_site_loads_nothing_from_elsewhere(site):
    for page, html in site.items():
        assert not re.findall(r'<(?!a )\w+ [^>]*(?:href|src)="(?:https?:)?//[^>]*', html), page.name


def test_the_site_describes_every_public_name(site):
    (html,) = (html for page, html in site.items() if page.name == "python.html")
    assert [name for name in waldmap.__all__ if f"waldmap.{name}" not in html] == []
