import numpy as np
import pandas as pd
import pytest

from plhpc.data.partitions import assign
from plhpc.data.simulated import split_sample, with_outcomes
from plhpc.errors import InputError
from plhpc.options import FitOptions
from tests.data.study import PAIN, ask, read, said, visits


def members(prepared):
    return [prepared.subject_ids(m) for m in range(len(prepared.labels))]


def with_rare_categories():
    """Five subjects each hold a top level, a reference level and a rare code. Some hold two."""
    frame = visits(150)
    frame.loc[frame.id.isin([1, 2, 3, 4, 5]) & (frame.week == 0), "y"] = 4
    frame.loc[frame.id.isin([4, 5, 6, 7, 8]), "arm"] = "control"
    return frame.assign(sex=1 + frame.id.isin([1, 8, 9, 10, 11]))


def test_partitions_are_even_and_hold_each_subjects_own_rows():
    frame = visits(103)
    prepared = read(frame, partitions=4, time="week")
    assert prepared.sizes == (26, 26, 26, 25)
    assert sorted(int(i) for ids in members(prepared) for i in ids) == list(range(1, 104))
    for m, ids in enumerate(members(prepared)):
        sample = prepared.sample(m)
        own = frame[frame.id.astype(str).isin(ids)]
        assert [ids[k] for k in sample.subject] == own.id.astype(str).tolist()
        np.testing.assert_array_equal(sample.responses["y"], own.y)
        assert prepared.rows[m] == len(own)


def test_the_seed_decides_the_draw():
    draws = [members(read(visits(), partitions=2, seed=seed)) for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


@pytest.mark.parametrize("seed", range(10))
def test_rare_categories_reach_every_partition(seed):
    keys = {"partitions": 5, "seed": seed, "combine": "pooled"}
    prepared = read(with_rare_categories(), ask(fixed="arm + sex"), **keys)
    for ids in members(prepared):
        for holders in ([1, 2, 3, 4, 5], [4, 5, 6, 7, 8], [1, 8, 9, 10, 11]):
            assert len(set(map(int, ids)) & set(holders)) == 1


def test_plain_draw_ignores_the_data_and_its_failure_offers_pooling():
    plain = {"partitions": 5, "stratify": False}
    assert members(read(with_rare_categories(), combine="pooled", **plain)) == members(
        read(visits(150, seed=1), combine="pooled", **plain)
    )
    with pytest.raises(InputError, match=r'In partition "\d".*combine = "pooled"'):
        read(with_rare_categories(), **plain)


def test_draw_ignores_units_reference_levels_and_the_order_of_outcomes():
    frame = with_rare_categories()
    one = read(frame, ask(fixed="arm + sex"), ask("pain", "dose", levels=PAIN), partitions=3)
    other = read(
        frame.assign(sex=1e6 - frame.sex),
        ask("pain", "scale(dose)", levels=PAIN[::-1]),
        ask(fixed="sex + C(arm, ref='drug')"),
        partitions=3,
    )
    assert members(one) == members(other)


@pytest.mark.parametrize("stratify", [True, False])
def test_a_sample_is_assigned_as_its_table_would_be(stratify):
    keys = {"partitions": 4, "seed": 3, "stratify": stratify, "combine": "pooled"}
    whole = read(with_rare_categories())
    assigned = assign.assign_partitions(whole.sample(0), whole.layout, FitOptions(**keys))
    ids = np.array(whole.subject_ids(0))
    expected = members(read(with_rare_categories(), **keys))
    assert [ids[assigned == m].tolist() for m in range(4)] == expected


def test_a_simulated_sample_is_split_as_its_table_would_be():
    frame = visits(100)
    whole = read(frame, ask(), time="week")
    frame.loc[frame.id % 7 == 0, "y"] = np.nan
    layout, sample = with_outcomes(whole.layout, whole.sample(0), {"y": frame.y.to_numpy()})
    expected = read(frame, ask(), time="week", partitions=3)
    for m, part in enumerate(split_sample(layout, sample, FitOptions(partitions=3))[0]):
        np.testing.assert_equal(vars(part), vars(expected.sample(m)))
    with pytest.raises(InputError, match="too few subjects for 20 partitions"):
        split_sample(layout, sample, FitOptions(partitions=20))


def test_pooling_bears_more_partitions_than_averaging():
    assert read(visits(), partitions=40, combine="pooled").sizes == (1,) * 40
    with pytest.raises(InputError, match="too few subjects for 8 partitions"):
        read(visits(), partitions=8)
    with pytest.raises(InputError, match="40 subjects allow at most 40"):
        read(visits(), partitions=41, combine="pooled")


def test_auto_splits_only_what_is_large_and_keeps_rare_levels_estimable(monkeypatch):
    monkeypatch.setattr(assign, "SUBJECTS_A_PARTITION", 100)
    assert read(visits(199)).sizes == (199,)
    frame = visits(450)
    assert read(frame).sizes == (113, 113, 112, 112)
    frame.loc[frame.id <= 25, "y"] = 4
    assert read(frame, combine="average").sizes == (225, 225)
    assert "cut from 4 to 2" in said(read(frame, combine="average"))
    assert len(read(frame, combine="pooled").sizes) == len(read(frame).sizes) == 4


def test_partition_by_a_column():
    frame = visits(90)
    prepared = read(frame, ask(fixed="week"), partition_by="arm")
    assert prepared.labels == ("drug", "placebo", "régime")
    assert members(prepared) == [list(map(str, pd.unique(g.id))) for _, g in frame.groupby("arm")]
    with pytest.raises(InputError, match=r'partition "drug": arm\[T.placebo\] is constant'):
        read(frame, partition_by="arm")
    with pytest.raises(InputError, match='subject "1" has both "0" and "20" for "week"'):
        read(frame, partition_by="week")
    with pytest.raises(InputError, match='row 4: subject "2" has no value'):
        read(frame.assign(site=frame.arm.where(frame.id != 2)), partition_by="site")
