"""A config is taken as meant, or refused with the key, the cause and the remedy."""

import numpy as np
import pytest

from studies import CHECKOUT, CONFIG
from waldmap.base.errors import InputError
from waldmap.config import schema as config
from waldmap.config.file import read_config
from waldmap.workflow.state.request import study_config


def refusal(**settings):
    with pytest.raises(InputError) as caught:
        config.resolve(CONFIG | settings, "study.yaml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"formular": "age"}, "unknown key `formular`. Did you mean 'formula'?"),
        ({"inference": {"permutation": 5}}, "`inference.permutation`. Did you mean"),
        ({"permutations": 5}, "It belongs under `inference`."),
        ({"inference": {"shards": 5}}, "It belongs at the top level."),
        ({"link": "probbit"}, "`link` cannot be 'probbit'. Did you mean 'probit'?"),
        ({"estimator": "xyz"}, "Choose from: mean, jeffreys, median, ml."),
        ({"shards": 0}, "`shards` is 0. Make it at least 1."),
        ({"shards": 1.5}, "`shards` is 1.5, but must be a whole number."),
        ({"min_lesions": True}, "`min_lesions` is True, but must be a whole number of"),
        ({"output": 2024}, "`output` is 2024, but must be text. Put it in quotes."),
        ({"formula": None}, "`formula` is empty"),
        ({"threshold": float("nan")}, "`threshold` is nan. Give a finite number."),
        ({"inference": {"alpha": 0.95}}, "`inference.alpha` is 0.95. Make it at most 0.5."),
        ({"scheduler": "processes"}, "`scheduler` cannot be 'processes'."),
        ({"figures": {"formats": ["jpg"]}}, "`figures.formats.0` cannot be 'jpg'."),
    ],
)
def test_a_wrong_setting_is_explained(settings, expected):
    message = refusal(**settings)
    assert message.startswith("study.yaml: ")
    assert expected in message


def test_problems_are_listed_together():
    with pytest.raises(InputError) as caught:
        config.resolve({"subjects": "a", "images": "b", "lnk": "logit", "shards": -1})
    assert len(caught.value.problems) == 4


def test_numbers_that_arrive_as_text_are_numbers():
    given = {"shards": "4", "threshold": "1e-3", "inference": {"permutations": "1e3", "terms": "a"}}
    found = config.resolve(CONFIG | given)
    assert (found.shards, found.threshold) == (4, 0.001)
    assert (found.inference.permutations, found.inference.terms) == (1000, ("a",))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("formula: age\nformula: sex\n", "line 2: 'formula' is given twice"),
        ("recode:\n  smoker: {no: 0}\n", "line 2: YAML reads the key no as False"),
        ("recode:\n  id: {010: a}\n", "YAML reads the key 010 as 8"),
        ("images: {id}.nii\n", "is not valid YAML: .* at line 1"),
        ("recode: {age: {1,5: 2}}", "'1' has no value"),
        ("recode: {age: {unknown:50}}", "'unknown:50' has no value"),
        ("recode: {id: {a: 010}}", "YAML reads 010 as 8"),
        ("recode: {time: {late: 1:30}}", "YAML reads 1:30 as 90"),
        ("inference:\n  permutations: 5.000", "line 2: YAML reads 5.000 as 5.0"),
        ('mask: "C:\\new\\t.nii"', "a backslash changes `mask`"),
        ("", "there are no settings"),
        ("- a\n", "there are no settings"),
    ],
)
def test_what_yaml_would_misread_is_refused(tmp_path, text, expected):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=expected):
        read_config(tmp_path / "study.yaml")


def test_an_encoding_that_snakemake_cannot_read_is_refused(tmp_path):
    (tmp_path / "study.yaml").write_text("formula: age", encoding="utf-16")
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_config(tmp_path / "study.yaml")


def test_ordinary_yaml_is_read_as_written(tmp_path):
    text = 'table: {separator: "\\t"}\nmask:\nthreshold: 0.500\nrecode: {a: {1: 0, x: null, y: ""}}'
    (tmp_path / "study.yaml").write_text(text, encoding="utf-8-sig")
    assert read_config(tmp_path / "study.yaml") == {
        "table": {"separator": "\t"},
        "mask": None,
        "threshold": 0.5,
        "recode": {"a": {1: 0, "x": None, "y": ""}},
    }


def test_no_demo_setting_reaches_a_study(tmp_path):
    demo, is_demo = study_config({}, [], "--config")
    assert is_demo
    assert demo.inference.permutations > 0
    assert study_config(CONFIG, [], "--config") == (config.resolve(CONFIG), False)

    (tmp_path / "partial.yaml").write_text("link: logit")
    with pytest.raises(InputError, match="`subjects` is missing"):
        study_config({"link": "logit"}, [str(tmp_path / "partial.yaml")], "--config")
    with pytest.raises(InputError, match="`formula` is missing"):
        study_config({"subjects": "a.tsv", "images": "b.nii"}, [], "--config")


@pytest.mark.parametrize("path", sorted(CHECKOUT.glob("configs/*.yaml")), ids=lambda p: p.name)
def test_the_example_studies_are_valid(path):
    assert config.resolve(read_config(path)).output == f"results/{path.stem}"


def test_the_schema_and_the_types_name_the_same_keys():
    def keys(rule):
        return {key: keys(item) for key, item in rule.get("properties", {}).items()}

    def fields(value):
        return {key: fields(getattr(value, key)) for key in getattr(value, "__struct_fields__", ())}

    assert keys(config.schema()) == fields(config.resolve(CONFIG))


@pytest.mark.parametrize(
    ("estimator", "changes", "keys"),
    [
        ("mean", {"permutations": 10, "bootstrap": 2}, []),
        ("ml", {"likelihood_root": True}, []),
        ("ml", {"permutations": 10, "bootstrap": 2}, ["permutations", "bootstrap"]),
        ("median", {"likelihood_root": True}, ["likelihood_root"]),
        ("mean", {"bootstrap": 1}, ["bootstrap"]),
        ("mean", {"alpha": np.nan, "cluster_p": np.nan}, ["alpha", "cluster_p"]),
    ],
)
def test_settings_that_conflict(estimator, changes, keys):
    problems = []
    try:
        config.resolve(CONFIG | {"estimator": estimator, "inference": changes})
    except InputError as error:
        problems = error.problems
    assert [problem.split("`")[1] for problem in problems] == [f"inference.{key}" for key in keys]
