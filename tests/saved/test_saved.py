"""Models saved by any release open whole."""

import copy
import inspect
import io
import pickle
import subprocess
import sys
from abc import ABC
from pathlib import Path

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone

from fastmap import FastMap
from fastmap._base import saved
from tests.contract.cases import dense

from .write import attributes, models

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("format_*/*.pickle"))
# The releases that wrote formats 1 to 3 left a new object of these models off its least stress.
PLACED_BETTER_SINCE_FORMAT_4 = {"kmeans_relative_mds", "stress_mds_large", "stress_mds_missing"}


def own_stress(model, X, Y):
    """Return each object's sum of squared errors against the model's anchors."""
    anchors = model._anchors
    D = X if model.metric == "precomputed" else cdist(X, anchors["items"])
    return np.nansum(anchors["mass"] * (D - cdist(Y, anchors["places"])) ** 2, axis=1)


def test_every_model_has_a_file_in_the_current_format():
    names = {path.stem for path in FILES if path.parent.name == f"format_{saved.FORMAT}"}
    assert names == {name for name, *_ in models()}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_model_opens_whole(path):
    model, expected = (pickle.loads(p.read_bytes()) for p in (path, path.with_suffix(".expected")))
    X = expected.pop("X")
    if expected.get("metric") == "shortest_path":
        X = sparse.csr_array(X)
    if "feature_names_in_" in expected:
        X = pd.DataFrame(X, columns=expected["feature_names_in_"])
    found, saved_places = dense(model.transform(X)), expected.pop("transform")
    if path.stem in PLACED_BETTER_SINCE_FORMAT_4 and path.parent.name < "format_4":
        has_moved = (np.abs(found - saved_places) > 1e-4).any(axis=1)
        change = own_stress(model, X, found) / own_stress(model, X, saved_places) - 1
        # Placing in float32 stops within this share of the least stress, in every release.
        assert (change[has_moved] < 1e-5).all()
        found, saved_places = found[~has_moved], saved_places[~has_moved]
        assert len(found) >= 3
    assert_allclose(found, saved_places, atol=1e-4)
    assert_equal({name: attributes(model)[name] for name in expected}, expected)
    assert repr(clone(model)) == repr(model)


@pytest.mark.parametrize(
    ("name", "model", "X"),
    [case[:3] for case in models()],
    ids=lambda v: v if isinstance(v, str) else "",
)
def test_a_new_pickle_names_only_public_classes_and_holds_the_formats_fields(name, model, X):
    class PublicOnly(pickle.Unpickler):
        def find_class(self, module, name):
            assert module in ("fastmap", "fastmap.text") or module.startswith("numpy")
            return super().find_class(module, name)

    def fields(state):
        return {key: fields(v) if type(v) is dict else None for key, v in state.items()}

    new = PublicOnly(io.BytesIO(pickle.dumps(model.fit(X)))).load()
    old = pickle.loads((HERE / f"format_{saved.FORMAT}" / f"{name}.pickle").read_bytes())
    assert fields(new.__getstate__()) == fields(old.__getstate__()), "This needs a new format."


@pytest.mark.parametrize(
    ("name", "X"),
    [(case[0], case[2]) for case in models()],
    ids=lambda v: v if isinstance(v, str) else "",
)
def test_an_older_model_has_todays_fields_and_can_be_fitted_again(name, X):
    today = pickle.loads((HERE / f"format_{saved.FORMAT}" / f"{name}.pickle").read_bytes())
    for path in HERE.glob(f"format_*/{name}.pickle"):
        model = pickle.loads(path.read_bytes())
        assert vars(model).keys() == vars(today).keys()
        assert dense(model.fit(X).transform(X)).shape == dense(today.transform(X)).shape


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(saved, "FORMAT", saved.FORMAT + 1)
        pickled = pickle.dumps(FastMap().fit([[0], [1]]))
    with pytest.raises(ValueError, match="newer release.*Upgrade"):
        pickle.loads(pickled)


@pytest.mark.parametrize("kind", dict.fromkeys(type(model) for _, model, *_ in models()))
def test_a_class_shows_its_source_and_its_models_name_only_the_loader(kind):
    assert inspect.getsource(kind).startswith(f"class {kind.__name__}(")
    assert pickle.dumps(kind(), 0).startswith(b"cfastmap\n_restore_model\n")
    assert pickle.loads(pickle.dumps(kind)) is kind
    # Earlier releases saved a class by its public name.
    module = {"SurrogateCoder": "fastmap.text", "MDS": "fastmap.compat"}.get(
        kind.__name__, "fastmap"
    )
    assert pickle.loads(f"c{module}\n{kind.__name__}\n.".encode()) is kind


class Own(FastMap, ABC):
    pass


def through_joblib(model):
    file = io.BytesIO()
    joblib.dump(model, file)
    file.seek(0)
    return joblib.load(file)


@pytest.mark.parametrize("kind", [FastMap, Own])
@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        copy.deepcopy,
        through_joblib,
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: pickle.loads(cloudpickle.dumps(model)),
    ],
)
def test_every_way_of_copying_keeps_the_class_and_the_fit(kind, duplicate):
    model = kind(1).fit([[0, 0], [3, 4]])
    again = duplicate(model)
    assert type(again) is kind
    assert_equal(again.transform([[6, 8]]), model.transform([[6, 8]]))


def test_a_users_subclass_may_have_the_name_of_ours():
    namesake = type("FastMap", (FastMap,), {"mark": 1})
    assert pickle.loads(cloudpickle.dumps(namesake())).mark == 1


def test_a_model_can_be_saved_with_no_python_caller(tmp_path):
    """So it is at exit, and from R."""
    script = (
        "import atexit, pickle, sys, fastmap;"
        "atexit.register(pickle.dump, fastmap.FastMap(7), open(sys.argv[1], 'wb', 0))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "model"], check=True)
    assert pickle.loads((tmp_path / "model").read_bytes()).n_components == 7


def test_a_class_of_a_newer_release_is_refused():
    with pytest.raises(ValueError, match="holds a NewerMDS.*Upgrade"):
        pickle.loads(pickle.dumps(FastMap(), 0).replace(b"FastMap", b"NewerMDS"))
