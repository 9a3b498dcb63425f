"""A study's YAML or JSON file, refusing what YAML would quietly change."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from waldmap.base.errors import InputError

# Octal, base 60, and a point that may separate thousands.
_DOUBTFUL_NUMBER = re.compile(r"[+-]?(0[\d_]+|.*:.*|[1-9]\d{0,2}\.000)")


def read_config(path: str | os.PathLike[str]) -> dict[str, object]:
    try:
        content = Path(path).read_text(encoding="utf-8")  # as Snakemake will
        problems = list(_misreadings(yaml.compose(content, yaml.SafeLoader)))
        given = yaml.safe_load(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the study's YAML file.") from None
    except (yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise InputError(
            f"{path} is not valid YAML: {cause}. Save it as UTF-8, indent with spaces, and put "
            "single quotes around values that hold {braces}, `*`, a backslash or a colon."
        ) from None
    if not isinstance(given, dict) or not given:
        problems.append("there are no settings. Give `subjects`, `images`, `formula` and `output`.")
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    return dict(given)


def _misreadings(node: yaml.Node | None) -> Iterator[str]:
    if not isinstance(node, yaml.MappingNode):
        return
    seen = set()
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            continue
        found = list(_misread_entry(key, value, bool(node.flow_style)))
        if key.value in seen:
            found.append(f"'{key.value}' is given twice. Keep one.")
        seen.add(key.value)
        yield from (f"line {key.start_mark.line + 1}: {problem}" for problem in found)
        # An alias refers back, possibly to the mapping itself.
        if value.start_mark.index > key.start_mark.index:
            yield from _misreadings(value)


def _misread_entry(key: yaml.ScalarNode, value: yaml.Node, in_braces: bool) -> Iterator[str]:
    if not key.tag.endswith((":str", ":merge")):
        parsed = yaml.safe_load(key.value)
        if type(parsed) not in (int, float) or str(parsed) != key.value:
            yield f"YAML reads the key {key.value} as {parsed}. Put it in quotes."
    if not isinstance(value, yaml.ScalarNode):
        return
    text = value.value
    if in_braces and not text and value.tag.endswith(":null"):
        yield (
            f"'{key.value}' has no value. Inside braces, put quotes around text that holds a "
            "comma, a space after each colon, and write null for a missing value."
        )
    elif value.tag.endswith((":int", ":float")) and _DOUBTFUL_NUMBER.fullmatch(text):
        yield (
            f"YAML reads {text} as {yaml.safe_load(text)}. "
            "Write a number in plain digits, and text in quotes."
        )
    elif value.style == '"' and key.value != "separator" and re.search(r"[\0-\x1f]", text):
        yield f"between double quotes, a backslash changes `{key.value}`. Use single quotes."
