"""Each heuristic switched off, on the panel. One that does not pay has no place in the code."""

import statistics
import time

import numpy as np
import pytest

from fastmap import FastMap, SammonNLM, SimilarityIndex, StressMDS, metrics
from fastmap._fastmap import fit, stress_pivots
from fastmap._mds import strategy
from fastmap._mds.descent import annealing, exact
from fastmap._mds.starts import pilot
from fastmap._search import plans

from .panel import panel


def fastmap_run(X, metric, seed):
    start = time.perf_counter()
    Y = FastMap(4, metric=metric, random_state=seed).fit_transform(X)
    seconds = time.perf_counter() - start
    return metrics.stress(X, Y, metric=metric, max_pairs=10**5, random_state=0), seconds


def first_start(problem, Y, rng):
    return Y[:, :-1], 0.0


def stress_run(kind):
    def run(X, metric, seed):
        start = time.perf_counter()
        return kind(metric=metric, random_state=seed).fit(X).stress_, time.perf_counter() - start

    return run


def index_run(X, metric, seed):
    index = SimilarityIndex(metric=metric, random_state=seed).fit(X[200:])
    start = time.perf_counter()
    return index.kneighbors(X[:200], 10)[0].sum(), time.perf_counter() - start


def plain_start(problem, Y, rng):
    return Y[:, :-1]


CASES = {
    "`FastMap`: outliers join the sample": (
        fastmap_run,
        5000,
        7,
        fit,
        "with_outliers",
        lambda s, *_: s,
    ),
    "`FastMap`: candidates are screened": (
        fastmap_run,
        5000,
        7,
        stress_pivots,
        "_SCREENED_ROWS",
        10**6,
    ),
    "`StressMDS`: the pilot and annealing": (
        stress_run(StressMDS),
        1500,
        3,
        pilot,
        "best_start",
        first_start,
    ),
    "`SammonNLM`: the pilot and annealing": (
        stress_run(SammonNLM),
        1500,
        3,
        pilot,
        "best_start",
        first_start,
    ),
    "`StressMDS`: a squeezed start on few objects": (
        stress_run(StressMDS),
        400,
        3,
        strategy,
        "squeeze",
        plain_start,
    ),
    "`StressMDS`: annealing": (stress_run(StressMDS), 1500, 3, annealing, "_EPOCHS_PER_LOSS", 0),
    "`StressMDS`: relocation": (stress_run(StressMDS), 1500, 3, exact, "MAX_RELOCATED_AXES", 0),
    "`SammonNLM`: relocation": (stress_run(SammonNLM), 1500, 3, exact, "MAX_RELOCATED_AXES", 0),
    "`SimilarityIndex`: a sample decides on the bound": (
        index_run,
        20_000,
        1,
        plans,
        "_relative_cost",
        lambda *_: 0,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_switched_off(name, report, monkeypatch):
    run, n, seeds, *switch = CASES[name]
    ratios = {}
    for data_name, (X, metric) in panel(n).items():
        run(X, metric, 0)
        on = np.median([run(X, metric, seed) for seed in range(seeds)], axis=0)
        with monkeypatch.context() as patch:
            patch.setattr(*switch)
            ratios[data_name] = np.median([run(X, metric, s) for s in range(seeds)], axis=0) / on
    print({key: value.round(3).tolist() for key, value in ratios.items()})
    stress, seconds = np.transpose(list(ratios.values()))
    assert np.isfinite(stress).all()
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
