import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.distance import squareform
from sklearn.decomposition import PCA
from sklearn.manifold import MDS

from fastmap import (
    ClassicalMDS,
    ExtendedNLM,
    FastMap,
    KMeansRelativeMDS,
    SammonNLM,
    StressMDS,
    plot,
)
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
    versus,
)

PANEL_SIZE = 1500
SETS = ["digits", "satimage", "abalone"]


def familiar_peer(kind, name):
    """Return the run of scikit-learn's MDS, or of s_gd2 for Sammon's error; None without it."""
    if kind is StressMDS:
        return sklearn_mds(name)
    return s_gd2(name, sammon=True) if installed("s_gd2") else None


@pytest.mark.parametrize("name", [*SETS, "shuttle"])
@pytest.mark.parametrize(("kind", "measure"), [(StressMDS, stress), (SammonNLM, sammon_stress)])
def test_against_peers(name, kind, measure, report):
    X = some(dataset(name), 20_000)
    shuffled = np.random.default_rng(0).permutation(X)
    seeds = itertools.count()
    layouts = []
    ours, best_peer = in_turns(
        lambda: layouts.append(kind(random_state=next(seeds)).fit_transform(shuffled)),
        lambda: blocked_sgd(shuffled, sammon=kind is SammonNLM),
        rounds=7,
    )
    found = np.median([measure(shuffled, Y) for Y in layouts])
    theirs = measure(shuffled, best_peer.result)
    assert found <= theirs
    row = {
        "estimator": f"`{kind.__name__}`",
        "data": f"{len(X):,} rows of {label(name)}",
        "time": ours,
        "stress": f"{found:.4g}",
        "blocked SGD": versus(ours, best_peer, found, theirs),
    }
    if name in SETS:  # The others would take the familiar peers many minutes.
        peer = familiar_peer(kind, name)
        column = "scikit-learn" if kind is StressMDS else "s_gd2"
        row[column] = versus(ours, peer, found, measure(X, peer.result)) if peer else SKIPPED
    report("rows", row)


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
            "`StressMDS(10)`": ours,
            "stress": f"{found:.4g}",
            "scikit-learn": versus(ours, peer, found, theirs),
        },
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
    peers = {name: run for name, run in peers.items() if run is not None}
    seconds = [run.seconds for run in (runs | peers).values()]
    stresses = [stress(X, run.result) for run in (runs | peers).values()]
    assert max(stresses) < 1

    figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
    plot.embedding(
        np.c_[np.log10(seconds), stresses],
        labels=["ours"] * len(runs) + ["peers"] * len(peers),
        colors={"ours": "tab:blue", "peers": "grey"},
        text=list(runs | peers),
        s=50,
        ax=ax,
    )
    ax.set_aspect("auto")
    ax.margins(0.12)
    ax.set_xticks(range(-3, 3), ["1 ms", "10 ms", "0.1 s", "1 s", "10 s", "100 s"])
    ax.set(xlabel="time, warm", ylabel="stress", title=f"Two axes for {label('satimage')}")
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
