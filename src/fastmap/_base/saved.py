"""What a pickled model holds, and how older files are brought up to date.

A state is the model's attributes as plain data. Its dictionaries are typed where
they are made: `MetricSpec`, `Axes`, `Anchors`, `GraphMap`, `Projector`, `Record`,
`Summary` and `Plan`.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._losses.ranks import MOST_KNOTS
from .._runtime.types import Array
from .._spaces.rows.whitened import fix_whitening

State: TypeAlias = dict[str, Any]

FORMAT = 4
"""The version of the saved state. Raise it, with a migration, when that changes."""

_SPARSE = "fastmap.csr"


def _to_plain(value: Any) -> Any:
    """Spell out our sparse rows, whose own pickles name SciPy's private modules."""
    if isinstance(value, sparse.csr_array):
        return {_SPARSE: ((value.data, value.indices, value.indptr), value.shape)}
    if type(value) is dict:
        return {key: _to_plain(entry) for key, entry in value.items()}
    return value


def _from_plain(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if _SPARSE in value:
        arrays, shape = value[_SPARSE]
        return sparse.csr_array(arrays, shape=shape)
    return {key: _from_plain(entry) for key, entry in value.items()}


def _renamed(fields: State, **names: str) -> State:
    return {names.get(key, key): value for key, value in fields.items()}


def _curve_from_format_1(knots: Array, disparities: Array) -> State:
    if knots[0] > 0:
        knots = np.insert(knots, 0, 0)
        disparities = np.insert(disparities, 0, 0)
    if len(knots) > MOST_KNOTS:  # By one at most.
        disparities = np.delete(disparities, len(knots) // 2)
        knots = np.delete(knots, len(knots) // 2)
    return {"knots": knots, "floors": disparities, "ceilings": disparities, "ratio": 0.0}


def _anchors_from_format_1(anchors: State) -> State:
    anchors = _renamed(
        anchors, snap="duplicate_radius", false_twins="zeros_may_differ", single="float32_suffices"
    )
    if anchors["curve"] is not None:
        anchors["curve"] = _curve_from_format_1(*anchors["curve"])
    return anchors


def _from_format_1(state: State) -> State:
    state = _renamed(state, _recipe="_spec")
    if "pivots" in state:  # FastMap.
        state["refine"] = False
    if "n_basis" in state:  # KMeansRelativeMDS.
        state |= {"basis": "k-means", "n_init": 1}
    if "_spec" in state:
        names = state.get("feature_names_in_")
        state["_spec"] = {**state["_spec"], "columns": None if names is None else names.tolist()}
        if state["_spec"]["params"].keys() & {"V", "VI"}:
            fix_whitening(state["_spec"], origin=0.0)
    if "_plan" in state and state["_plan"]["kind"] != "rows":
        has_named_metric = isinstance(state["_spec"]["metric"], str)
        if has_named_metric and isinstance(state["embedding"], str):
            state["_plan"] = None  # An automatic plan is made again, on today's costs.
    if "_axes" in state:
        state["_axes"] = {**state["_axes"], "refinement": None}
    if "_anchors" in state:
        state["_anchors"] = _anchors_from_format_1(state["_anchors"])
        if "solver" in state:  # StressMDS and SammonNLM. Only the kept start is known.
            state |= {"_graph_map": None, "stress_by_start_": np.array([state["stress_"]])}
    return state


def _add_to_anchors(state: State, **fields: Any) -> None:
    """Give new fields to a model's anchors, and to those of each component of its graph."""
    if "_anchors" in state:
        state["_anchors"] = {**state["_anchors"], **fields}
    if graph_map := state.get("_graph_map"):
        graph_map["parts"] = [{**part, **fields} for part in graph_map["parts"]]


def _from_format_2(state: State) -> State:
    _add_to_anchors(state, remoteness=None)
    return state


def _from_format_3(state: State) -> State:
    _add_to_anchors(state, witnesses=None)
    if graph_map := state.get("_graph_map"):
        # Pivots were known by standing for other nodes too.
        graph_map["uses_pivots"] = [
            bool(part["mass"].max() > 1 and part["curve"] is None) for part in graph_map["parts"]
        ]
    return state


_MIGRATIONS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
"""From each format to the next."""


def pack(attributes: State) -> State:
    """Return the state to pickle."""
    return {**_to_plain(attributes), "_format": FORMAT}


def unpack(state: State, model_name: str) -> State:
    """Return today's attributes from a state of any format so far."""
    state = _from_plain(state)
    version = state.pop("_format")
    if version > FORMAT:
        raise ValueError(
            f"This {model_name} was saved in format {version} by a newer "
            f"release, and this one reads formats up to {FORMAT}. "
            "Upgrade scikit-fastmap to open it."
        )
    for older in range(version, FORMAT):
        state = _MIGRATIONS[older](state)
    return state
