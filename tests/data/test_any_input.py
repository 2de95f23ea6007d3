"""Whatever is given, the answer is a result or an InputError."""

import os
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

from plhpc.errors import InputError
from tests.data.study import ask, content, read, visits

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=int(os.environ.get("FUZZ", 150))
)
FRAME = visits(8)
CLEAN = FRAME.to_csv(index=False).encode()
CELLS = st.sampled_from(
    [
        *["", " ", "NA", ".", "1", "2.5", "1,5", "1,234", "1.234", "1e999", "-inf", "007", "-0"],
        *["TRUE", "mild", "é", '"', ",", ";", "\n", "\r", "\t", "\0", "12%", "0x1f", "1_0", "٣"],
        *["2020-01-31", "1/2/2020", "31JAN2020", "9999-99-99", "0001-01-01", "1e-320", "nan(1)"],
    ]
)
ATOMS = st.sampled_from(["week", "dose", "arm", "`pain`", "id", "0", "1", "2", "1e308", "'drug'"])
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+-*/:^<|&,", "==", "%in%"]), inner).map(" ".join),
        st.tuples(
            st.sampled_from(["", "I", "C", "log", "exp", "scale", "poly", "ns", "pmax", "-", "c"]),
            inner,
            st.sampled_from(["", "", ", 2", ", ref=4", ", levels=[]", ", knots=[3]", ", df='a'"]),
        ).map(lambda parts: "{}({}{})".format(*parts)),
    ),
    max_leaves=5,
)


def assert_sound_or_refused(source, *requests, **keys):
    with suppress(InputError):
        prepared = read(source, *requests, **keys)
        sample = prepared.sample(0)
        for response in prepared.layout.responses.values():
            usable = sample.usable(response)
            assert usable.sum() == response.rows > 0
            for terms in response.terms.values():
                assert np.isfinite(sample.matrices[terms.formula][usable]).all()
                assert np.isfinite(terms.spread).all()
                assert (np.diag(terms.spread) > 0).all()


@seeded
@given(FORMULAS | st.text("wek dos+-*:()[]{}`'\"|~.,=^%01\\\né", max_size=12))
@example("")
def test_any_formula(formula):
    assert_sound_or_refused(FRAME, ask(fixed=formula))


@seeded
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 9),
            CELLS.map(str.encode) | st.binary(max_size=3),
        ),
        max_size=3,
    )
)
def test_any_damage_to_a_file(tmp_path_factory, edits):
    data = CLEAN
    for at, removed, inserted in edits:
        data = data[:at] + inserted + data[at + removed :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    assert_sound_or_refused(path, time="week")


@seeded
@given(
    st.sampled_from(["id", "week", "dose", "y"]),
    st.lists(
        CELLS | st.floats() | st.integers() | st.none() | st.booleans() | st.dates() | st.binary(),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from(["ordinal", "binary", "count", "real"]),
    st.sampled_from([None, object, "category"]),
)
def test_any_cells_in_a_frame(column, cells, scale, dtype):
    values = pd.Series((cells * len(FRAME))[: len(FRAME)], dtype=object)
    with suppress(OverflowError):  # pandas itself gives up on huge integers
        values = values.infer_objects() if dtype is None else values.astype(dtype)
    assert_sound_or_refused(FRAME.assign(**{column: values}), ask(scale=scale), time="week")


@settings(seeded, max_examples=30)
@given(st.permutations(range(len(FRAME))))
def test_any_order_of_rows(order):
    keys = {"partitions": 3, "combine": "pooled"}
    assert content(read(FRAME.iloc[order], **keys)) == content(read(FRAME, **keys))
