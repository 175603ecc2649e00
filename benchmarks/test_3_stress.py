import statistics
import time

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.decomposition import PCA

from fastmap import ExtendedNLM, FastMap, KMeansRelativeMDS, SammonNLM, StressMDS
from fastmap._losses import LOSSES
from fastmap._losses.measures import by_axis
from fastmap._mds.problem import pose
from fastmap._mds.solvers.exact import PairTable
from fastmap._spaces.rows.dense import DenseSpace
from fastmap.metrics import sammon_stress, stress

from .tools import (
    SKIPPED,
    clustered,
    dataset,
    extra_memory,
    fastmapy,
    installed,
    label,
    run_python,
    s_gd2,
    sklearn_mds,
    timed,
    times,
)

SETS = ["digits", "satimage", "abalone"]


def seeds(kind, X, **params):
    """Return a call that fits with the next seed, and the list that collects its layouts."""
    layouts = []
    return lambda: layouts.append(
        kind(random_state=len(layouts), **params).fit_transform(X)
    ), layouts


@pytest.mark.parametrize("name", SETS)
def test_against_sklearn(name, headline, report):
    X, peer = dataset(name), sklearn_mds(name)
    call, layouts = seeds(StressMDS, X)
    ours = headline(call, 9)
    assert layouts[0].shape == peer.result.shape
    worst = max(stress(X, Y) for Y in layouts)
    report(
        "mds",
        {
            "data": label(name),
            "StressMDS": ours,
            "stress, worst seed": f"{worst:.5f}",
            "scikit-learn": peer,
            "its stress": f"{stress(X, peer.result):.5f}",
            "speed-up": ours.faster_than(peer),
        },
    )


def test_against_s_gd2(report):
    ratios = []
    for name in SETS:
        X = dataset(name)
        call, layouts = seeds(SammonNLM, X)
        ours = timed(call, 9)
        worst = max(sammon_stress(X, Y) for Y in layouts)
        assert worst < 1
        row = {
            "data": label(name),
            "SammonNLM": ours,
            "error, worst seed": f"{worst:.4g}",
            "s_gd2": SKIPPED,
        }
        if installed("s_gd2"):
            peer = s_gd2(name, sammon=True)
            error = sammon_stress(X, peer.result)
            ratios.append(peer.seconds / ours.seconds)
            row |= {
                "s_gd2": peer,
                "its error": f"{error:.4g}",
                "ours over its": f"{worst / error - 1:+.2%}",
                "speed-up": times(ratios[-1]),
            }
        report("sammon", row)
    if ratios:
        report(
            "sammon",
            {"data": "geometric mean", "speed-up": times(statistics.geometric_mean(ratios))},
        )


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(("kind", "measure"), [(StressMDS, stress), (SammonNLM, sammon_stress)])
def test_sampled_and_held_out(name, kind, measure, headline, report):
    X, model = dataset(name), kind(random_state=0)
    sampled = headline(lambda: kind(solver="sampled", random_state=0).fit_transform(X), 3)
    excess = measure(X, sampled.result) / model.fit(X).stress_ - 1
    refitted = model.fit(X[1::2]).stress_
    model.fit(X[::2])
    placed = timed(lambda: model.transform(X[1::2]))
    assert np.isfinite(excess)
    held_out = measure(X[1::2], placed.result) / refitted - 1
    report(
        "sampled",
        {
            "estimator": kind.__name__,
            "data": label(name),
            "sampled": sampled,
            "over exact": f"{excess:+.2%}",
            "`transform`": placed,
            "over a fit": f"{held_out:+.2%}",
        },
    )


@pytest.mark.parametrize("kind", [StressMDS, SammonNLM, ExtendedNLM, KMeansRelativeMDS])
def test_a_million_rows(kind, headline, report):
    small, large = clustered(100_000, 32), clustered(1_000_000, 32)
    tenth = timed(lambda: kind(random_state=0).fit_transform(small), 3)
    whole = headline(lambda: kind(random_state=0).fit_transform(large), 3)
    extra = extra_memory(large.shape, f"{kind.__name__}().fit_transform(X)")
    found = stress(large, whole.result, max_pairs=2 * 10**6, random_state=0)
    assert found < 0.5
    report(
        "million",
        {
            "estimator": kind.__name__,
            "100,000 rows": tenth,
            "1,000,000 rows": whole,
            "ratio": tenth.faster_than(whole),
            "stress": f"{found:.4f}",
            "extra memory": f"{extra / 1e6:.0f} MB, {extra / large.nbytes:.2f}x the input",
        },
    )


@pytest.mark.parametrize("kind", [StressMDS, ExtendedNLM, KMeansRelativeMDS])
def test_shuttle(kind, headline, report):
    X = dataset("shuttle")
    ours = headline(lambda: kind(random_state=0).fit_transform(X), 3)
    assert ours.result.shape == (len(X), 2)
    report(
        "shuttle",
        {
            "estimator": kind.__name__,
            "data": label("shuttle"),
            "time": ours,
            "stress": f"{stress(X, ours.result):.4f}",
        },
    )


@pytest.mark.parametrize("loss", ["stress", "sammon"])
def test_cost_of_a_pair(loss, report, tmp_path):
    X, rng = dataset("satimage"), np.random.default_rng(0)
    problem = pose(DenseSpace(X), LOSSES[loss](), None, rng)[0]
    tables = {k: PairTable(problem, k, np.float32) for k in (2, 3, 10)}
    layouts = {k: by_axis(rng.random((len(X), k)), float).ravel() for k in tables}
    seconds = {k: [] for k in tables}
    for k in [*tables] * 61:  # Interleaved, so that a slow spell hits them alike.
        start = time.perf_counter()
        tables[k].evaluate(layouts[k])
        seconds[k].append(time.perf_counter() - start)
    cost = {k: statistics.median(seconds[k]) * 1e9 / len(tables[k].pairs.distances) for k in tables}
    # Cached code cannot be listed, so a new process compiles the kernel afresh.
    code = f"""
import json, re, numpy as np, fastmap
from fastmap._mds.solvers.exact import _strip_loss
fastmap.{"SammonNLM" if loss == "sammon" else "StressMDS"}().fit(np.random.rand(300, 5))
print(json.dumps(re.findall(r"fmul [a-z ]*<16 x float>", str(_strip_loss.inspect_llvm()))))
"""
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)), "The inner loop is not vectorised."
    row = {f"k = {k}": f"{ns:.2f} ns ({ns / cost[2]:.2f}x)" for k, ns in cost.items()}
    report("pair", {"loss": loss, **row})


def test_stress_against_time(publish):
    X = dataset("satimage")
    runs = {
        name: timed(lambda model=model: model.fit_transform(X))
        for name, model in {
            "FastMap": FastMap(random_state=0),
            "StressMDS": StressMDS(random_state=0),
            "SammonNLM": SammonNLM(random_state=0),
            "ExtendedNLM": ExtendedNLM(random_state=0),
            "KMeansRelativeMDS": KMeansRelativeMDS(random_state=0),
        }.items()
    }
    peers = {
        "scikit-learn PCA": timed(lambda: PCA(2).fit_transform(X)),
        "scikit-learn MDS": sklearn_mds("satimage"),
        "s_gd2": s_gd2("satimage", sammon=False) if installed("s_gd2") else None,
        "FastMapy": fastmapy(X.tolist(), 2, "L2"),
    }
    figure, ax = plt.subplots(figsize=(9, 4.2), layout="constrained")
    for name, run in (runs | peers).items():
        if run is None:
            ax.plot([], [], "x", label=f"{name}: {SKIPPED}")
        else:
            found = stress(X, run.result)
            assert found < 1
            ax.plot(run.seconds, found, "o" if name in runs else "s", label=f"{name}: {found:.4f}")
    ax.set(
        xscale="log",
        xlabel="seconds, warm",
        ylabel="stress",
        title=f"{label('satimage')}: circles are ours",
    )
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    publish(figure, "stress_against_time")
