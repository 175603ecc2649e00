"""Each heuristic switched off, on the panel. One that does not pay has no place in the code."""

import statistics
import time
from typing import NamedTuple

import numpy as np
import pytest

from fastmap import FastMap, SammonNLM, SimilarityIndex, StressMDS, metrics

from .panel import panel

LEAST_STRESS_GAIN = 0.001  # In the geometric mean over the panel.
LEAST_TIME_GAIN = 0.05  # Less is the noise of the clock.
RESCUE = 0.003  # A heuristic also pays if it saves some set from this, the most we concede on any.


def fastmap_run(X, metric, seed):
    start = time.perf_counter()
    Y = FastMap(4, metric=metric, random_state=seed).fit_transform(X)
    seconds = time.perf_counter() - start
    return metrics.stress(X, Y, metric=metric, max_pairs=10**5, random_state=0), seconds


def stress_run(kind):
    def run(X, metric, seed):
        start = time.perf_counter()
        return kind(metric=metric, random_state=seed).fit(X).stress_, time.perf_counter() - start

    return run


def index_run(X, metric, seed):
    index = SimilarityIndex(metric=metric, random_state=seed).fit(X[200:])
    start = time.perf_counter()
    return index.kneighbors(X[:200], 10)[0].sum(), time.perf_counter() - start


class Case(NamedTuple):
    run: object
    n_objects: int
    n_seeds: int
    name: str
    """What in the package to replace, to switch the heuristic off."""
    replacement: object


STRESS, SAMMON = stress_run(StressMDS), stress_run(SammonNLM)
NO_PILOT = "_mds.starts.pilot.Pilot.best_starts", lambda self, Y: [Y[:, :-1]]
NO_RELOCATION = "_mds.starts.strategy._Starts.relocator", lambda self, n_rounds: None
CASES = {
    "`FastMap`: outliers join the sample": Case(
        fastmap_run, 5000, 7, "_fastmap.fit.with_outliers", lambda sample, *_: sample
    ),
    "`FastMap`: candidates are screened": Case(
        fastmap_run, 5000, 7, "_fastmap.stress_pivots._SCREENED_ROWS", 10**6
    ),
    "`StressMDS`: the pilot and its cheap epochs": Case(STRESS, 1500, 3, *NO_PILOT),
    "`SammonNLM`: the pilot and its cheap epochs": Case(SAMMON, 1500, 3, *NO_PILOT),
    "`StressMDS`: squeezed starts on few objects": Case(STRESS, 400, 3, *NO_PILOT),
    "`SammonNLM`: more trials where the first differ": Case(
        SAMMON, 700, 15, "_mds.starts.pilot._RUGGED", 1
    ),
    "`StressMDS`: relocation": Case(STRESS, 1500, 3, *NO_RELOCATION),
    "`SammonNLM`: relocation": Case(SAMMON, 1500, 3, *NO_RELOCATION),
    "`SimilarityIndex`: a sample decides on the bound": Case(
        index_run, 20_000, 1, "_search.plans._relative_cost", lambda *_: 0
    ),
}


def pays(stress, seconds):
    """Judge a heuristic by each set's stress and time without it, over those with it."""
    lowers_stress = statistics.geometric_mean(stress) > 1 + LEAST_STRESS_GAIN
    saves_time = statistics.geometric_mean(seconds) > 1 + LEAST_TIME_GAIN
    return lowers_stress or saves_time or max(stress) > 1 + RESCUE


def test_a_heuristic_that_changes_next_to_nothing_does_not_pay():
    assert not pays(stress=[1.0002] * 15, seconds=[0.8] * 15)
    assert pays(stress=[1.002] * 15, seconds=[0.8] * 15)
    assert pays(stress=[1.0] * 15, seconds=[1.2] * 15)


@pytest.mark.parametrize("name", CASES)
def test_switched_off(name, report, monkeypatch):
    case = CASES[name]

    def measure(X, metric):
        stress, seconds = np.transpose([case.run(X, metric, seed) for seed in range(case.n_seeds)])
        return np.array([stress.mean(), np.median(seconds)])

    ratios = []
    for X, metric in panel(case.n_objects).values():
        case.run(X, metric, 0)
        with_it = measure(X, metric)
        with monkeypatch.context() as patch:
            patch.setattr(f"fastmap.{case.name}", case.replacement)
            ratios.append(measure(X, metric) / with_it)
    stress, seconds = np.transpose(ratios)
    report(
        "heuristics",
        {
            "heuristic": name,
            "stress without it": f"{statistics.geometric_mean(stress) - 1:+.2%}",
            "its range": f"{stress.min() - 1:+.1%} to {stress.max() - 1:+.1%}",
            "time without it": f"{statistics.geometric_mean(seconds):.2f}x",
            "at worst": f"{seconds.max():.2f}x",
        },
    )
    assert pays(stress, seconds)
