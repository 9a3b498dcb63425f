"""A study's table, read without images, and what it takes to follow a message's advice."""

import re

import yaml

from studies import CONFIG
from waldmap.cohort.included import assemble_subjects
from waldmap.cohort.table.reader import Table, read_table, table_from_frame
from waldmap.config.schema import resolve


def cohort_of(table, formula, **keys):
    if not isinstance(table, Table):
        table = read_table(table) if isinstance(table, str) else table_from_frame(table)
    return assemble_subjects(resolve(CONFIG | {"formula": formula} | keys), table)


def design_of(table, formula, **keys):
    """The design of a study that draws no message."""
    cohort = cohort_of(table, formula, **keys)
    assert cohort.problems + cohort.warnings == []
    return cohort.design


def message_of(table, formula, **keys):
    cohort = cohort_of(table, formula, **keys)
    (message,) = cohort.problems + cohort.warnings
    return message


def offered_settings(message):
    """The settings that a message spells out, read as a study's file would be."""
    found = re.findall(r"(recode: \{.*\}\})|`(\w+: [^`]+)`", message)
    assert found, message
    return yaml.safe_load("\n".join(map("".join, found)))
