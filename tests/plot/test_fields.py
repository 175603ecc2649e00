import numpy as np
import pandas as pd
import plotly.data
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from fastmap.plot._fields import is_prose, make_field, read_fields

COLUMNS = {"name": ["a", None], "count": [2**60, None], "share": [0.5, float("inf")]}


@pytest.mark.parametrize(
    "items",
    [
        pd.DataFrame(COLUMNS | {"count": pd.array(COLUMNS["count"], "Int64")}),
        pl.DataFrame(COLUMNS),
        pa.table(COLUMNS),
        [{"name": "a", "count": 2**60, "share": 0.5}, {"share": float("inf")}],
    ],
    ids=type,
)
def test_a_table_is_read_by_named_columns(items):
    assert read_fields(items) == [
        {"name": "name", "kind": "text", "cells": ["a", None]},
        {"name": "count", "kind": "number", "cells": [str(2**60), None]},
        {"name": "share", "kind": "number", "cells": [0.5, "inf"]},
    ]


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        (np.float32([[0.1, np.nan]]), {"column 0": [0.1], "column 1": [None]}),
        (np.zeros((1, 31), int), {"item": ["[" + " ".join("0" * 31) + "]"]}),
        (sparse.csr_array([[0, 1 / 3]]), {"item": ["1: 0.3333"]}),
        (
            pd.Series(pd.to_datetime(["2007-05-01", None]), name="day"),
            {"day": ["2007-05-01", None]},
        ),
        ([{1}, True], {"item": ["{1}", "True"]}),
    ],
)
def test_other_items(items, expected):
    assert {field["name"]: field["cells"] for field in read_fields(items)} == expected


def test_names_are_not_prose():
    assert not is_prose(make_field("", plotly.data.gapminder()["country"]))
    assert not is_prose(make_field("", ["[1 2 3 4]", "5 6 7 8"]))
    assert is_prose(make_field("", ["The cat sat on the mat.", None, "Dogs bark."]))
