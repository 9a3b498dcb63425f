"""A study's settings: checked against the schema, and completed with defaults."""

import math
import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from waldmap.errors import InputError, suggest
from waldmap.inference.settings import check_settings

Config = dict[str, Any]

PATH_KEYS = ("subjects", "images", "output", "mask", "background", "atlas", "atlas_labels")

_KINDS = {
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "object": "a mapping such as {key: value}",
    "array": "a list such as [a, b]",
}
_BOUNDS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
}


@cache
def schema() -> dict[str, Any]:
    path = Path(__file__).parent / "workflow" / "config.schema.yaml"
    return dict(yaml.safe_load(path.read_text(encoding="utf-8")))


def resolve(given: Mapping[str, Any], source: str = "config") -> Config:
    """Check the settings, and fill in the defaults. ``source`` names them in messages."""
    config = _completed(given, schema())
    errors = Draft202012Validator(schema()).iter_errors(config)
    problems = list(dict.fromkeys(text for error in errors for text in _explain(error)))
    problems = problems or [*_further_problems(config), *check_settings(config)]
    if problems:
        raise InputError(*(f"{source}: {problem}" for problem in problems))
    for key in PATH_KEYS:
        if config[key] is not None:
            config[key] = os.path.expanduser(config[key])  # noqa: PTH111  # Path would tidy it
    return dict(config)


def _completed(value: Any, rule: Mapping[str, Any]) -> Any:
    """A plain copy with defaults. Text becomes a number where one is due: `--config` gives text."""
    kinds = rule.get("type", [])
    if value is None and kinds == "object":
        value = {}
    if isinstance(value, Mapping):
        known, other = rule.get("properties", {}), rule.get("additionalProperties") or {}
        defaults = {key: deepcopy(r["default"]) for key, r in known.items() if "default" in r}
        merged = {**defaults, **{str(key): item for key, item in value.items()}}
        order = [*(key for key in known if key in merged), *(k for k in merged if k not in known)]
        return {key: _completed(merged[key], known.get(key, other)) for key in order}
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str) and "array" in kinds:
        return [value]
    if isinstance(value, str) and "string" not in kinds:
        value = _parsed(value, rule)
    if isinstance(value, float) and value.is_integer() and ("integer" in kinds or "enum" in rule):
        return int(value)
    return value


def _parsed(text: str, rule: Mapping[str, Any]) -> Any:
    if rule.get("type") == "boolean":
        return {"true": True, "false": False}.get(text.lower(), text)
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


def _explain(error: ValidationError) -> Iterator[str]:
    path = [str(part) for part in error.absolute_path]
    key, value, rule = ".".join(path), error.instance, error.validator_value
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        for name in (name for name in value if name not in known):
            yield f"unknown key `{'.'.join([*path, name])}`. {_nearest_key(name, known)}"
    elif error.validator == "required":
        for name in (name for name in rule if name not in value):
            yield f"`{name}` is missing. Every study gives {', '.join(rule)}."
    elif error.validator == "enum":
        choices = [choice for choice in rule if choice is not None]
        yield f"`{key}` cannot be '{value}'. {suggest(value, choices)}"
    elif error.validator == "type":
        kinds = [_KINDS[kind] for kind in _KINDS if kind in rule]
        remedy = "Put it in quotes." if "string" in rule and value is not None else "Correct it."
        found = "empty" if value is None else repr(value)
        yield f"`{key}` is {found}, but must be {' or '.join(kinds)}. {remedy}"
    elif error.validator in _BOUNDS:
        yield f"`{key}` is {value}. Make it {_BOUNDS[error.validator]} {rule}."
    elif error.validator == "uniqueItems":
        yield f"`{key}` repeats an entry. List each once."
    else:
        yield f"`{key}` is empty. Give it a value, or leave it out."


def _nearest_key(name: str, known: Mapping[str, Any]) -> str:
    for section, rule in {"": schema(), **schema()["properties"]}.items():
        if name in rule.get("properties", {}):
            return f"It belongs {f'under `{section}`' if section else 'at the top level'}."
    return suggest(name, known)


def _further_problems(config: Config) -> Iterator[str]:
    yield from _not_finite(config, ())
    scheduler = config["scheduler"]
    if scheduler != "threads" and ":" not in scheduler:
        yield (
            f"`scheduler` cannot be '{scheduler}'. Give 'threads', or the address of a "
            "dask.distributed scheduler such as tcp://node1:8786."
        )


def _not_finite(value: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _not_finite(item, (*path, key))
    elif isinstance(value, float) and not math.isfinite(value):
        yield f"`{'.'.join(path)}` is {value}. Give a finite number."
