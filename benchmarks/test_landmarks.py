import matplotlib.pyplot as plt
import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from sklearn.base import clone

from fastmap import ClassicalMDS, ExtendedNLM, FastMap, KMeansRelativeMDS, SammonNLM, StressMDS
from fastmap.metrics import sammon_stress, stress
from tests.naive import Counted, CountedBlocks

from .tools import dataset, label, timed, words

SETS = ["digits", "satimage", "abalone"]
MODELS = [
    FastMap(),
    FastMap(refine=True),
    ClassicalMDS(),
    StressMDS(),
    SammonNLM(),
    ExtendedNLM(),
    ExtendedNLM(refine=True),
    KMeansRelativeMDS(),
]


@pytest.mark.parametrize("name", SETS)
def test_quality(name, report):
    X, row = dataset(name), {"data": label(name)}
    full = SammonNLM(random_state=0).fit(X).stress_
    for refine in False, True:
        for strategy in "k-means++", "random":
            models = [
                ExtendedNLM(landmarks=strategy, refine=refine, random_state=s) for s in range(7)
            ]
            ratios = [sammon_stress(X, model.fit_transform(X)) / full for model in models]
            row[strategy + ", refined" * refine] = f"{np.median(ratios):.3f} ({max(ratios):.3f})"
            assert min(ratios) > 0.9
    report("interpolation", row)
    row, full = {"data": label(name)}, StressMDS(random_state=0).fit(X).stress_
    for batching in "inter_cluster", "intra_cluster", "single":
        found = [
            KMeansRelativeMDS(batching=batching, random_state=s).fit(X).stress_ for s in range(7)
        ]
        row[batching] = f"{np.median(found) / full - 1:+.2%}"
    row["SStress"] = f"{KMeansRelativeMDS(loss='sstress', random_state=0).fit(X).stress_:.2e}"
    report("batching", row)


def test_stress_against_basis_size(publish):
    sizes = [10, 20, 50, 100, 200, 500]
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), layout="constrained", sharex=True)
    for row, loss in zip(axes, ("stress", "sstress"), strict=True):
        for ax, name in zip(row, SETS[1:], strict=True):
            X = dataset(name)
            for batching in "inter_cluster", "intra_cluster", "single":
                models = [
                    [
                        KMeansRelativeMDS(n_basis=n, batching=batching, loss=loss, random_state=s)
                        for s in range(3)
                    ]
                    for n in sizes
                ]
                found = np.median(
                    [[model.fit(X).stress_ for model in seeds] for seeds in models], axis=1
                )
                assert np.isfinite(found).all()
                ax.plot(sizes, found, "o-", label=batching)
            ax.axhline(
                StressMDS(loss=loss, random_state=0).fit(X).stress_,
                color="k",
                ls=":",
                label="StressMDS",
            )
            ax.set(title=label(name), xscale="log", ylabel=loss)
    axes[0, 0].legend()
    figure.supxlabel("n_basis")
    publish(figure, "basis_size")


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_which_to_choose(model, headline, report):
    X = dataset("Indian Pines")[::4]
    some = words()[::25]
    name = f"`{model}`"
    model = clone(model).set_params(random_state=0)
    cheap = headline(lambda: model.fit_transform(X))
    blocks, calls = CountedBlocks(), Counted(Levenshtein.distance)
    model.set_params(metric=blocks).fit(X)
    model.set_params(metric=calls).fit(some[:700])
    calls.calls = 0
    costly = timed(lambda: model.fit_transform(some), 1, warm=False)
    fitting, calls.calls = calls.calls, 0
    assert model.transform(["fastmap"]).shape == (1, 2)
    report(
        "choose",
        {
            "estimator": name,
            "cheap: time": cheap,
            "stress": f"{stress(X, cheap.result):.4f}",
            "distances": f"{blocks.calls:,}",
            "costly: time": costly,
            "its stress": f"{stress(some, costly.result, metric='levenshtein'):.4f}",
            "calls": f"{fitting:,}",
            "calls for a new object": f"{calls.calls:,}",
        },
    )
