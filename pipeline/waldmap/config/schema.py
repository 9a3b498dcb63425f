"""A study's settings: checked against the schema, and completed with defaults."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import yaml
from jsonschema import Draft202012Validator, ValidationError

from waldmap.base.errors import InputError, suggest
from waldmap.config.conflicts import conflicts
from waldmap.config.predictions import single_predictions
from waldmap.config.settings import Settings

PATH_KEYS = ("subjects", "images", "output", "mask", "background", "atlas", "atlas_labels")

_KINDS = {
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "object": "a mapping such as {key: value}",
    "array": "a list such as [a, b]",
}
_BOUNDS = {"minimum": "at least", "maximum": "at most", "exclusiveMinimum": "above"}


@cache
def schema() -> dict[str, Any]:
    path = Path(__file__).with_suffix(".yaml")
    return dict(yaml.safe_load(path.read_text(encoding="utf-8")))


def resolve(given: Mapping[str, object], source: str = "config") -> Settings:
    """Check the settings, and fill in the defaults. ``source`` names them in messages."""
    config = _normalised(given, schema())
    problems: list[str] = []
    if "predictions" in config:
        config["predictions"] = single_predictions(config["predictions"], problems)
    errors = Draft202012Validator(schema()).iter_errors(config)
    problems += dict.fromkeys(text for error in errors for text in _explain(error))
    if not problems:
        paths = {k: os.path.expanduser(config[k]) for k in PATH_KEYS if config.get(k)}  # noqa: PTH111  # Path would tidy them
        settings = msgspec.convert(config | paths, Settings)
        problems = [*_not_finite(config, ()), *conflicts(settings)]
    if problems:
        raise InputError(*(f"{source}: {problem}" for problem in problems))
    return settings


def _normalised(value: Any, rule: Mapping[str, Any]) -> Any:
    """A plain copy. Text becomes a number where one is due: `--config` gives text."""
    kinds = rule.get("type", [])
    if value is None and kinds == "object":
        value = {}
    if isinstance(value, Mapping):
        known, other = rule.get("properties", {}), rule.get("additionalProperties") or {}
        return {str(k): _normalised(item, known.get(k, other)) for k, item in value.items()}
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1:
        return [_normalised(item, rule.get("items", {"type": "string"})) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str | int) and "array" in kinds:
        return _normalised([value], rule)
    if isinstance(value, str) and ("string" not in kinds or "integer" in kinds):
        value = _parsed(value, rule)
    if isinstance(value, float) and value.is_integer() and ("integer" in kinds or "enum" in rule):
        return int(value)
    return value


def _parsed(text: str, rule: Mapping[str, Any]) -> Any:
    if rule.get("type") == "boolean":
        return {"true": True, "false": False}.get(text.lower(), text)
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def _explain(error: ValidationError) -> Iterator[str]:
    path = [str(part) for part in error.absolute_path]
    key, value, rule = ".".join(path), error.instance, error.validator_value
    if "expected" in error.schema and error.validator not in _BOUNDS:
        found = "empty" if value is None else repr(value)
        yield f"`{key}` is {found}, but must be {error.schema['expected']}. Correct it."
    elif error.validator == "additionalProperties":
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
        quotable = "string" in rule and not isinstance(value, list | None)
        remedy = "Put it in quotes." if quotable else "Correct it."
        found = "empty" if value is None else repr(value)
        yield f"`{key}` is {found}, but must be {' or '.join(kinds)}. {remedy}"
    elif error.validator in _BOUNDS:
        yield f"`{key}` is {value}. Make it {_BOUNDS[error.validator]} {rule}."
    elif error.validator == "uniqueItems":
        yield f"`{key}` repeats an entry. List each once."
    else:
        yield f"`{key}` is empty. Give it a value, or leave it out."


def _nearest_key(name: str, known: Mapping[str, object]) -> str:
    for section, rule in {"": schema(), **schema()["properties"]}.items():
        if name in rule.get("properties", {}):
            return f"It belongs {f'under `{section}`' if section else 'at the top level'}."
    return suggest(name, known)


def _not_finite(value: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _not_finite(item, (*path, key))
    elif isinstance(value, float) and not math.isfinite(value):
        yield f"`{'.'.join(path)}` is {value}. Give a finite number."
