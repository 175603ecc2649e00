import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from fastmap import FastMap, StressMDS, plot

from .looking import X, ink


def test_shepard_draws_the_known_pairs():
    D = pdist(X)
    D[::2] = np.nan
    drawn = plot.shepard(D, X[:, :2], metric="precomputed").get_offsets()
    assert_allclose(drawn, np.c_[D, pdist(X[:, :2])][1::2])
    assert len(plot.shepard(X, X[:, :2], max_pairs=100).get_offsets()) == 100


def test_a_nonmetric_shepard_diagram_draws_the_monotone_fit():
    points = plot.shepard([1, 2, 3], [[0], [3], [1]], metric="precomputed", metric_mds=False)
    assert_allclose(points.axes.lines[0].get_xydata(), [[1, 2], [2, 2], [3, 2]])


def test_stress_by_dimension():
    model = StressMDS(metric="cosine", random_state=0)
    curve = plot.stress_by_dimension(model, X, [1, 3])
    assert not hasattr(model, "embedding_")
    assert_allclose(
        curve.get_xydata(), [[k, model.set_params(n_components=k).fit(X).stress_] for k in (1, 3)]
    )
    plot.stress_by_dimension(FastMap(metric="cosine", random_state=0), X, [1], ax=curve.axes)
    worse = curve.axes.lines[1].get_ydata()[0]
    assert curve.get_ydata()[0] < worse < curve.axes.get_ylim()[1]


@pytest.mark.parametrize("style", [{"marker": "x"}, {"linewidth": 1, "color": "red"}], ids=str)
def test_shepard_takes_what_scatter_takes(style):
    assert (
        ink(plot.shepard([1, 2, 9], [[0], [5], [1]], metric="precomputed", **style).axes, [1, 5])
        > 5
    )


def test_a_wrong_keyword_is_refused_before_any_fit():
    with pytest.raises(TypeError, match="s is not a keyword"):
        plot.stress_by_dimension(StressMDS(), "nothing to fit", s=3)
