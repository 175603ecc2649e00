import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from fastmap import StressMDS, plot
from tests import data

from .looking import AWKWARD, X, Y, render, shown_names, touching


def test_arrows_are_vegans_envfit():
    sites, soil = data.sites("varespec"), data.sites("varechem")[["N", "Al", "Fe"]]
    model = StressMDS(metric="braycurtis", metric_mds=False, tol=1e-9, random_state=0)
    Y = model.set_output(transform="pandas").fit_transform(sites)
    arrows = plot.variables(Y, soil[::-1])  # Matched by label.
    reach = np.linalg.norm(Y - Y.mean(), axis=1).max()
    assert_allclose((arrows.U**2 + arrows.V**2) / reach**2, [0.1885, 0.4888, 0.4081], atol=2e-4)
    assert [text.get_text() for text in arrows.axes.texts] == ["N", "Al", "Fe"]


def test_an_arrow_points_where_its_variable_rises_and_names_stay_text():
    Y = X[:, :2]
    table = pd.DataFrame(dict(zip(AWKWARD, [Y @ [3, -4], Y[:, 0], np.ones(60)], strict=True)))
    table.iloc[0, 1] = np.nan
    with pytest.warns(UserWarning, match="'a & <b>' is constant"):
        arrows = plot.variables(Y, table, ax=plot.embedding(Y).axes)
    render(arrows)
    reach = np.linalg.norm(Y - Y.mean(axis=0), axis=1).max()
    assert_allclose(np.c_[arrows.U, arrows.V] / reach, [[0.6, -0.8], [1, 0]], atol=1e-9)
    assert [text.get_text() for text in arrows.axes.texts] == AWKWARD[:2]
    with pytest.raises(TypeError, match="column 'use' of table"):
        plot.variables(Y, table.assign(use="hay"))


def test_centres_are_weighted_means(rng):
    amounts = rng.poisson(1, size=(60, 4))
    expected = [np.average(X[:, :2], axis=0, weights=column) for column in amounts.T]
    for table in amounts, sparse.csr_array(amounts):
        assert_allclose(plot.variables(X[:, :2], table, kind="centres").get_offsets(), expected)
    for table, message in (-amounts, "zero or more"), (amounts[1:], "each of the 60"):
        with pytest.raises(ValueError, match=message):
            plot.variables(X[:, :2], table, kind="centres")


def test_top_keeps_the_strongest(rng):
    noise = rng.normal(size=(60, 4)) * [9, 0, 90, 1]
    table = pd.DataFrame(Y[:, :1] + noise, columns=list("abcd")).assign(constant=1)
    assert [text.get_text() for text in plot.variables(Y, table, top=2).axes.texts] == ["b", "d"]

    species = pd.DataFrame({"everywhere": [9, 9, 9], "rare": [0, 0, 1], "western": [8, 1, 0]})
    centres = plot.variables([[-1, 0], [0, 0], [1, 0]], species, kind="centres", top=1)
    assert [text.get_text() for text in centres.axes.texts] == ["western"]
    assert_allclose(centres.get_offsets(), [[-8 / 9, 0]])
    with pytest.raises(ValueError, match="top must be at least 1"):
        plot.variables(Y, table, top=0)


def test_where_names_cannot_all_fit_the_arrows_and_the_strongest_species_keep_theirs(rng):
    amounts = pd.DataFrame(rng.poisson(1, (60, 80))).add_prefix("Some species no. ")
    amounts["strongest"] = 50 * (Y[:, 0] > 0)
    _, ax = plt.subplots()
    with pytest.warns(UserWarning, match="no room for some names.*top"):
        plot.variables(Y, amounts, kind="centres", ax=ax)
    with pytest.warns(UserWarning, match="no room"):
        plot.variables(Y, pd.Series(rng.random(60), name="weak arrow"), ax=ax)
    shown = shown_names(ax)
    assert touching(shown) == []
    assert {"strongest", "weak arrow"} < {text.get_text() for text in shown}
