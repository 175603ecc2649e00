"""The losses' own formulas, the codes of ranks, and the recipe for a new loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from fastmap import StressMDS
from fastmap._losses import LOSSES, Kruskal, Loss, ranks, separation
from fastmap._runtime import small
from tests import naive
from tests.mds.gaps import fields


@pytest.mark.parametrize("loss", [*(kind() for kind in LOSSES.values()), Kruskal(ratio=0.1)])
def test_the_slope_and_the_stiffness_follow_from_the_term(loss, rng):
    D, d, w = 0.1 + rng.random((3, 50))
    step = 1e-6
    longer, shorter = (loss.term(D, separation(d + h), w)[0] for h in (step, -step))
    slope = loss.term(D, separation(d), w)[1]
    assert_allclose(2 * slope * d, (longer - shorter) / (2 * step), atol=1e-7)
    assert_allclose(loss.term(D, separation(0 * d), w)[0], loss.stiffness(D, w) * D**2)


def test_numpy_and_the_kernels_give_the_same_codes_and_disparities(rng):
    knots = ranks.choose_knots(np.round(rng.random(5000), 3))
    D = np.r_[knots, knots * (1 + 1e-14), 2 * rng.random(1000), np.nan]
    codes = ranks.encode(D, knots, compiled=False)
    assert_allclose(codes, ranks.encode(D, knots), rtol=0, atol=1)

    curve = {"knots": knots, "floors": knots**2, "ceilings": knots**2 + 1e-7, "ratio": 0.0}
    in_numpy, compiled = np.empty((2, 2, len(D)))
    ranks.decode(codes, curve, *in_numpy, compiled=False)
    ranks.decode(codes, curve, *compiled)
    assert_allclose(in_numpy, compiled, rtol=1e-12)


class FarStress(Loss):
    """Σ w D (D - d)² / Σ w D³, written as docs/architecture.md says."""

    name = "far_stress"

    def term(self, D, d, w):
        residual = d.length - D
        return w * D * residual * residual, w * D * residual * d.inverse, w * D

    def stiffness(self, D, w):
        return w * D


@pytest.mark.parametrize("max_small", [300, 0], ids=["numpy", "compiled"])
def test_a_new_loss_needs_only_its_class_and_a_line_in_the_list(max_small, rng, monkeypatch):
    X = naive.cloud(60)
    D = pdist(X)
    minimum_of_stress = StressMDS(random_state=0).fit_transform(X)
    monkeypatch.setitem(LOSSES, FarStress.name, FarStress)
    monkeypatch.setattr(small, "MAX_OBJECTS", max_small)

    def by_formula(Y):
        return D @ (D - pdist(Y)) ** 2 / np.sum(D**3)

    model = StressMDS(loss="far_stress", random_state=0).fit(X)
    assert model.stress_ == pytest.approx(by_formula(model.embedding_), rel=1e-5)
    assert model.stress_ < 0.95 * by_formula(minimum_of_stress)
    assert -model.score(X + 1e-3) == pytest.approx(model.stress_, rel=1e-2)

    points = fields.square(80, rng)
    model.set_params(metric="precomputed").fit(fields.near_pairs(points, 12, 0, rng))
    assert fields.error(points, model.embedding_) < 1e-6
