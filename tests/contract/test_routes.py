"""Small inputs compile nothing, and get the maps that the kernels would give them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from fastmap import ClassicalMDS, SammonNLM, StressMDS
from fastmap._runtime import small
from tests import naive
from tests.process import run_python

pytestmark = pytest.mark.one_route


def test_a_small_map_never_loads_the_compiler():
    code = """
        import sys, warnings
        import numpy as np
        from scipy import sparse
        from scipy.spatial.distance import pdist, squareform
        from fastmap import ClassicalMDS, SammonNLM, StressMDS, compat, metrics
        from fastmap._spaces.registry import METRICS
        from tests import naive
        warnings.simplefilter("ignore")
        rng = np.random.default_rng(0)

        def use(model, X, **fit_params):
            model.fit(X, **fit_params).transform(X)
            model.score(X)
            for measure in metrics.stress, metrics.sammon_stress, metrics.point_stress:
                measure(X, model.embedding_, metric=model.metric)
            assert "numba" not in sys.modules, model

        X = rng.random((300, 5))
        for model in StressMDS(3), SammonNLM(), ClassicalMDS(), compat.MDS():
            use(model, X)
            model.transform(X + 0.1)
        X = X[:40]
        gaps = squareform(np.where(rng.random(780) < 0.3, np.nan, pdist(X)))
        near = sparse.csr_array(squareform(pdist(X) * (pdist(X) < 0.75)))
        for params in (
            {"loss": "sstress", "init": "fastmap"},
            {"loss": "kamada_kawai", "init": "random"},
            {"metric_mds": False, "n_init": 2},
        ):
            use(StressMDS(**params), X.astype(np.float32), weights=rng.random(780))
            use(StressMDS(**params), X, fixed={0: (0, 0), 1: (1, 0), 2: (0, 1)})
            use(StressMDS(metric="shortest_path", **params), naive.grid(5, 6))
            for table in gaps, near:
                model = StressMDS(metric="precomputed", **params)
                use(model, table)
                model.transform(table * 1.1)
        use(SammonNLM(solver="newton"), X)
        use(StressMDS(metric="cosine"), sparse.csr_array(X))
        inputs = {
            "precomputed": squareform(pdist(X)),
            "shortest_path": naive.grid(5, 6),
            "levenshtein": ["ab" * i + "c" * (i % 3) for i in range(20)],
            "haversine": X[:, :2],
        }
        for name in set(METRICS) - {"dtw", "surrogate", "kulczynski1"}:
            for model in StressMDS(metric=name, n_init=1), ClassicalMDS(metric=name):
                use(model, inputs.get(name, np.ceil(4 * X)))

        StressMDS(metric="cosine").fit(rng.random((301, 5)))
        print("numba" in sys.modules)
    """
    assert run_python(code) == "True"


@pytest.mark.parametrize("n", [small.MAX_OBJECTS, small.MAX_OBJECTS + 1])
@pytest.mark.parametrize(
    "model",
    [
        StressMDS(),
        StressMDS(loss="sstress"),
        StressMDS(metric="braycurtis", metric_mds=False, n_init=1),
        SammonNLM(),
        ClassicalMDS(metric="cityblock"),
    ],
    ids=repr,
)
def test_the_routes_agree_on_either_side_of_the_threshold(model, n, monkeypatch):
    X = np.random.default_rng(0).random((n + 20, 5)) * [10, 6, 1, 1, 1] + 1
    maps = []
    for threshold in n, n - 1:
        monkeypatch.setattr(small, "MAX_OBJECTS", threshold)
        model.set_params(random_state=0).fit(X[:n])
        maps.append((model.score(X[:n]), pdist(model.transform(X))))
    (numpy_score, numpy_lengths), (kernel_score, kernel_lengths) = maps
    assert numpy_score == pytest.approx(kernel_score, rel=5e-3)
    assert_allclose(numpy_lengths, kernel_lengths, atol=0.02 * numpy_lengths.mean())


@pytest.mark.parametrize("params", [{}, {"loss": "sammon"}, {"metric_mds": False}])
def test_a_small_model_places_very_many_objects_as_it_places_a_few(params):
    model = StressMDS(random_state=0, n_init=1, **params).fit(naive.cloud(100))
    new = naive.cloud(60_000, seed=1)
    assert_allclose(model.transform(new)[:200], model.transform(new[:200]), atol=1e-6)
