import statistics
import sys
import threading
import time

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.distance import squareform
from sklearn.decomposition import PCA
from sklearn.manifold import MDS

from fastmap import ClassicalMDS, ExtendedNLM, FastMap, KMeansRelativeMDS, SammonNLM, StressMDS
from fastmap._runtime import threads
from fastmap.metrics import sammon_stress, stress

from .blocked_sgd import blocked_sgd
from .panel import all_distances, panel, some
from .tools import (
    SKIPPED,
    clustered,
    dataset,
    extra_memory,
    fastmapy,
    in_turns,
    installed,
    label,
    mnist,
    run_python,
    s_gd2,
    sklearn_mds,
    timed,
    times,
)

PANEL_SIZE = 1500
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


@pytest.mark.parametrize("name", [*SETS, "shuttle"])
@pytest.mark.parametrize(("kind", "measure"), [(StressMDS, stress), (SammonNLM, sammon_stress)])
def test_against_blocked_sgd(name, kind, measure, report):
    X = np.random.default_rng(0).permutation(some(dataset(name), 20_000))
    ours, peer = in_turns(
        lambda: kind(random_state=0).fit_transform(X),
        lambda: blocked_sgd(X, sammon=kind is SammonNLM),
        rounds=3,
    )
    found, theirs = (measure(X, run.result) for run in (ours, peer))
    assert found <= theirs
    report(
        "blocked_sgd",
        {
            "estimator": kind.__name__,
            "data": f"{len(X):,} rows of {label(name)}",
            "ours": ours,
            "blocked SGD": peer,
            "speed-up": ours.faster_than(peer),
            "its stress over ours": f"{theirs / found - 1:+.2%}",
        },
    )


def test_ten_axes(report):
    X = some(mnist(), 1250)
    ours = timed(lambda: StressMDS(10, random_state=0).fit_transform(X))
    peer = timed(lambda: MDS(10, init="classical_mds", n_jobs=-1).fit_transform(X), 1, warm=False)
    found, theirs = (stress(X, run.result) for run in (ours, peer))
    assert found < 1.001 * theirs
    report(
        "ten_axes",
        {
            "data": f"1,250 rows of {label('MNIST')}",
            "StressMDS(10)": ours,
            "stress": f"{found:.5f}",
            "scikit-learn": peer,
            "its stress": f"{theirs:.5f}",
            "speed-up": ours.faster_than(peer),
        },
    )


def chunked_work(call, monkeypatch):
    """Return the seconds of a call, and the seconds and chunks of each job that it shares out."""
    jobs, real, depth = [], threads.map_chunks, threading.local()

    def timed_map(work, chunks, threaded=True):
        if getattr(depth, "inside", False) or not threaded or len(chunks) < 2:
            return real(work, chunks, threaded)
        depth.inside, start = True, time.perf_counter()
        results = real(work, chunks, threaded)
        depth.inside = False
        jobs.append((time.perf_counter() - start, len(chunks)))
        return results

    with monkeypatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("fastmap.") and vars(module).get("map_chunks") is real:
                patch.setattr(module, "map_chunks", timed_map)
        return timed(call, 1, warm=False).seconds, *np.transpose(jobs)


@pytest.mark.parametrize("n_rows", [2000, 8000, 20_000])
@pytest.mark.parametrize("kind", [StressMDS, SammonNLM])
def test_threads(kind, n_rows, report, monkeypatch):
    X = clustered(n_rows, 32)
    calls = [lambda n=n: kind(random_state=0, n_jobs=n).fit_transform(X) for n in (1, 2)]
    one, two = in_turns(*calls)
    assert (one.result == two.result).all()
    total, seconds, n_chunks = chunked_work(calls[0], monkeypatch)
    report(
        "stress_threads",
        {
            "estimator": kind.__name__,
            "rows": f"{n_rows:,}",
            "one thread": one,
            "two": two,
            "speed-up": two.faster_than(one),
            "serial share": f"{1 - seconds.sum() / total:.0%}",
            "share in 32 chunks or more": f"{seconds[n_chunks >= 32].sum() / total:.0%}",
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


@pytest.mark.parametrize(
    "kind", [StressMDS, SammonNLM, ClassicalMDS, ExtendedNLM, KMeansRelativeMDS]
)
def test_a_million_rows(kind, headline, report):
    small, large = clustered(100_000, 32), clustered(1_000_000, 32)
    tenth = timed(lambda: kind(random_state=0).fit_transform(small), 3)
    whole = headline(lambda: kind(random_state=0).fit_transform(large), 2)
    extra = extra_memory(large.shape, f"{kind.__name__}().fit_transform(X)")
    found = stress(large, whole.result, max_pairs=2 * 10**6, random_state=0)
    assert found < 0.6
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


def test_stress_against_time(publish):
    X = dataset("satimage")
    runs = {
        name: timed(lambda model=model: model.fit_transform(X))
        for name, model in {
            "FastMap": FastMap(random_state=0),
            "ClassicalMDS": ClassicalMDS(),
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


@pytest.mark.parametrize("name", panel(PANEL_SIZE))
def test_the_deepest_minimum(name, report):
    X, metric = panel(PANEL_SIZE)[name]
    D = all_distances(X, metric)
    model = MDS(init="classical_mds", metric="precomputed")
    peers = {StressMDS: [model.fit_transform(squareform(D))], SammonNLM: []}
    if installed("s_gd2"):
        import s_gd2

        peers[StressMDS].append(s_gd2.mds_direct(len(X), D, random_seed=0))
        # A duplicate's weight would be infinite.
        peers[SammonNLM].append(
            s_gd2.mds_direct(len(X), D, 1 / np.maximum(D, D[D > 0].min()), random_seed=0)
        )
    row = {"data": f"{name}, `{metric}`"}
    for kind, measure in (StressMDS, stress), (SammonNLM, sammon_stress):
        ours = [kind(metric=metric, random_state=seed).fit_transform(X) for seed in range(11)]
        found, theirs = (
            [measure(D, Y, metric="precomputed") for Y in side] for side in (ours, peers[kind])
        )
        assert max(found) < 1
        excess = np.array(found) / min(theirs, default=np.nan) - 1
        row[kind.__name__] = (
            f"{np.median(excess):+.2%} ({excess.max():+.2%})" if theirs else SKIPPED
        )
    report("panel", row)


def test_the_pair_loop_is_vectorised(tmp_path):
    # Cached code cannot be listed, so a new process compiles the kernel afresh.
    code = """
import json, re, numpy as np, fastmap
from fastmap._mds.descent.table import _strip_loss
fastmap.SammonNLM().fit(np.random.rand(400, 5))
llvm = str(_strip_loss.dispatcher.inspect_llvm())
print(json.dumps(re.findall(r"fmul [a-z ]*<16 x float>", llvm)))
"""
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path))
