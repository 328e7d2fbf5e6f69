"""pandas, polars and pyarrow tables are read alike, and masks are never lost."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from otslra.arguments._samples import as_array, as_numbers, column_names
from otslra.arguments._tables import Columns, read_inputs

DATA = {
    "load": [0.5, 1.5, 2.5],
    "material": ["oak", "lead", "oak"],
    "n": [3, 1, 2],
    "wet": [True, False, True],
}
CODED = [[0.5, 1, 3, 1], [1.5, 0, 1, 0], [2.5, 1, 2, 1]]
LABELS = {1: ("lead", "oak"), 3: ("False", "True")}
LIBRARIES = {
    "pandas": pd.DataFrame,
    "nullable pandas": lambda data: pd.DataFrame(data).convert_dtypes(),
    "pandas on arrow": lambda data: pd.DataFrame(data).convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
    "pyarrow batch": pa.record_batch,
}


@pytest.fixture(params=LIBRARIES)
def table(request):
    return LIBRARIES[request.param]


def test_a_table_gives_its_numbers_names_and_labels(table):
    x, labels, categorical = read_inputs(table(DATA))
    assert_array_equal(x, CODED)
    assert (labels, categorical, column_names(table(DATA))) == (LABELS, (1, 3), tuple(DATA))


def test_points_are_matched_by_name(table):
    reader = Columns(tuple(DATA), LABELS, (1, 3), True)
    assert_array_equal(reader(table({"note": ["a", "b", "c"], **dict(reversed(DATA.items()))})), CODED)
    with pytest.raises(ValueError, match="no column 'n'"):
        reader(table({name: cells for name, cells in DATA.items() if name != "n"}))


@pytest.mark.parametrize("name", DATA)
def test_a_null_is_an_empty_cell(table, name):
    with pytest.raises(ValueError, match="empty cells in row 1 "):
        read_inputs(table({**DATA, name: [DATA[name][0], None, DATA[name][2]]}))


def test_outputs_with_nulls(table):
    found = as_array(table({"y": [1.5, None], "z": [None, 2]}), "outputSample", finite=False)
    assert_array_equal(found, [[1.5, np.nan], [np.nan, 2]])


def test_an_empty_column_is_named(table):
    with pytest.raises(ValueError, match="no value at all in column 'Unnamed: 4'"):
        read_inputs(table({**DATA, "Unnamed: 4": [None] * 3}))


def test_declared_levels_keep_their_order():
    levels = ["oak", "steel", "lead"]
    for column in (
        pd.Series(pd.Categorical(DATA["material"], levels)),
        pd.Series(pd.Categorical(DATA["material"], levels, ordered=True)),
        pl.Series(DATA["material"], dtype=pl.Enum(levels)),
        pa.DictionaryArray.from_arrays([0, 2, 0], levels),
    ):
        x, labels, _ = read_inputs(column)
        assert (x.ravel().tolist(), labels) == ([0, 2, 0], {0: tuple(levels)})
    pl.Series(["another column's label"], dtype=pl.Categorical)
    assert read_inputs(pl.Series(DATA["material"], dtype=pl.Categorical))[1] == {0: ("lead", "oak")}


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match="collect"):
        read_inputs(pl.LazyFrame(DATA))


MASKED = np.ma.masked_equal([[1, -999], [3, 4]], -999)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sample",
    [
        MASKED,
        list(MASKED),
        tuple(map(list, MASKED)),
        MASKED.astype(object),
        np.fromiter(MASKED, dtype=object),
        np.ma.masked_equal([["1", "failed"], ["3", "4"]], "failed"),
    ],
)
def test_a_masked_cell_is_empty_in_any_container(sample):
    assert_array_equal(as_numbers(sample, "sample"), [[1, np.nan], [3, 4]])
    assert_array_equal(as_numbers(Columns(("a", "b"))(sample), "sample"), [[1, np.nan], [3, 4]])
    assert np.isnan(np.array(Columns(("a", "b"))(list(MASKED)))[0, 1])
