"""Whatever is given, the answer is a result or an InputError."""

import datetime
import os
from contextlib import suppress
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import tomli_w
from hypothesis import example, given, settings
from hypothesis import strategies as st

from plhpc.api import plan_job
from plhpc.data.options import DataOptions, Wide
from plhpc.errors import InputError
from plhpc.estimation.hypotheses import WaldTest
from plhpc.job import read_job
from plhpc.models import KINDS
from plhpc.options import FitOptions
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


KEYS = sorted(
    {"data", "model", "fit", "tests", "shared", "y", *DataOptions.model_fields}
    | {*FitOptions.model_fields, *Wide.model_fields, *WaldTest.model_fields}
    | {key for kind in KINDS.values() for key in kind.model_fields}
    | {"family", "link", "thresholds", "offset", "correction"}
)
VALUES = st.recursive(
    st.sampled_from(
        [
            *["", " ", "week", "y", "ordinal", "maop", "full", "auto", "%", "%Y", "\0", "hex", "é"],
            *[0, 1, 2, -1, 2**62, 0.5, 1e308, np.inf, np.nan, True, datetime.date(2020, 1, 1)],
        ]
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=4,
)
PLACES = {
    (): ["data", "model", "fit", "tests", *DataOptions.model_fields],
    ("model",): ["kind", "outcomes", "fixed", "random", "convention"],
    ("model", "outcomes", "y"): ["family", "link", "levels", "fixed", "thresholds", "offset"],
    ("fit",): list(FitOptions.model_fields),
    ("tests", 0): list(WaldTest.model_fields),
}


@seeded
@given(st.sampled_from([(*place, key) for place in PLACES for key in PLACES[place]]), VALUES)
def test_any_value_in_a_job(tmp_path_factory, place, value):
    folder = tmp_path_factory.getbasetemp()
    (folder / "clean.csv").write_bytes(CLEAN)
    job = {"data": "clean.csv", "subject": "id", "fit": {}, "tests": [{"term": "week"}]}
    job["model"] = {"fixed": "week", "outcomes": {"y": {"family": "ordinal"}}}
    reduce(getitem, place[:-1], job)[place[-1]] = value
    (folder / "job.toml").write_text(tomli_w.dumps(job), encoding="utf-8")
    with suppress(InputError):
        assert 0 < plan_job(read_job(folder / "job.toml"), out=None, cluster=None).rows <= 24
