"""The forecast's wording and logic. Only the benchmark can hold it against a clock."""

import re
from dataclasses import replace

import pytest

from waldmap.analysis.cost import Size
from waldmap.base import machine
from waldmap.config.settings import Inference

STROKE = Size(944, 5, 5, 4_000_000, 2_300_000, 1_000_000, tfce=False, products=6600)
SCORED = replace(STROKE, statistic="score")


@pytest.fixture(autouse=True)
def half_as_fast(monkeypatch):
    monkeypatch.setattr("waldmap.analysis.cost.slowness", lambda seconds: 2)


@pytest.mark.parametrize("permutations", [0, 100, 1000, 3000, 100_000])
def test_the_sentence_gives_the_sum_of_the_steps(permutations):
    inference = Inference(permutations=permutations)
    said = re.findall(r"([\d.]+) (s|min|h) on", SCORED.forecast(1, inference, 8))
    for (number, unit), cores in zip(said, (1, 8), strict=True):
        seconds = float(number) * {"s": 1, "min": 60, "h": 3600}[unit]
        steps = SCORED.steps(1, inference, cores)
        assert seconds == pytest.approx(2 * sum(steps.values()), rel=0.1)


@pytest.mark.parametrize(("times", "expected"), [(1, 1), (2, 1.68), (1e-6, 0.4), (1e6, 5)])
def test_a_slower_probe_gives_a_longer_forecast_within_limits(times, expected, monkeypatch):
    def timed(probe, number):
        probe()
        return number * times * machine._PROBE_SECONDS

    monkeypatch.setattr("timeit.timeit", timed)
    assert machine.slowness(0.1) == pytest.approx(expected, abs=0.01)


def test_more_permutations_lengthen_only_their_own_step():
    few, many = (SCORED.steps(2, Inference(permutations=n), 2) for n in (100, 100_000))
    assert [step for step in many if many[step] != few[step]] == ["permute"]
    assert "score" in few.keys() - STROKE.steps(2, Inference(permutations=100), 2).keys()


def test_the_score_is_suggested_only_where_refits_take_long():
    def suggested(size, **inference):
        return "statistic: score" in size.forecast(1, Inference(**inference), 2)

    assert suggested(STROKE, permutations=1000)
    assert not suggested(STROKE, permutations=2)
    assert not suggested(STROKE, bootstrap=1000)
    assert not suggested(SCORED, permutations=100_000)
