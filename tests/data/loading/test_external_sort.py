import tracemalloc

import numpy as np
import pytest

from plhpc.data.loading import external_sort
from plhpc.data.readers import delimited, frames
from plhpc.errors import InputError
from tests.data.study import PAIN, ask, content, read, visits

REQUESTS = (
    ask(fixed="ns(dose, 3) + center(week) * arm"),
    ask("pain", "poly(dose, 2)", levels=PAIN, random="week"),
)


def use_small_pieces(monkeypatch, rows=64):
    monkeypatch.setattr(external_sort, "BUCKET_ROWS", rows)
    monkeypatch.setattr(frames, "PIECE_ROWS", rows + 7)
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", 20 * rows)


@pytest.mark.parametrize("prefix", ["", "p"])
@pytest.mark.parametrize("time", [None, "week"])
def test_row_order_changes_no_bit(prefix, time):
    frame = visits(100).assign(week=lambda f: f.week % 20, id=lambda f: prefix + f.id.astype(str))
    frame.loc[frame.index < 30, "dose"] = 1.0  # so that only the outcomes break some ties
    one = read(frame, *REQUESTS, partitions=3, time=time)
    other = read(frame.sample(frac=1, random_state=0), *REQUESTS, partitions=3, time=time)
    assert content(one) == content(other)
    assert (one.fingerprint, one.recipe) == (other.fingerprint, other.recipe)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("partitions", [1, 3])
def test_pieces_on_disk_equal_the_frame_in_memory(tmp_path, monkeypatch, ending, partitions):
    frame = visits(100).astype({"id": str})
    frame.loc[frame.id == "77", "id"] = "x77"  # so that some pieces have only numbers for ids
    frame.loc[frame.id.isin(map(str, range(20, 70))), ["y", "pain"]] = None  # an empty bucket
    path = tmp_path / f"visits.{ending}"
    getattr(frame.sample(frac=1, random_state=0), f"to_{ending}")(path, index=False)
    whole = read(frame, *REQUESTS, partitions=partitions, combine="pooled", scratch=tmp_path / "s")
    assert not (tmp_path / "s").exists()

    use_small_pieces(monkeypatch)
    sorted_rows = read(
        path, *REQUESTS, partitions=partitions, combine="pooled", scratch=tmp_path / "s"
    )
    assert any((tmp_path / "s").glob("*/*"))
    assert content(sorted_rows) == content(
        read(frame, *REQUESTS, partitions=partitions, combine="pooled")
    )
    assert sorted_rows.summary["outcomes"] == whole.summary["outcomes"]
    for m in range(partitions):
        assert sorted_rows.subject_ids(m) == whole.subject_ids(m)
        for formula, matrix in whole.sample(m).matrices.items():
            np.testing.assert_array_equal(sorted_rows.sample(m).matrices[formula], matrix)
    for name, expected in whole.layout.responses.items():
        found = sorted_rows.layout.responses[name]
        assert (found.counts, found.subjects) == (expected.counts, expected.subjects)
        assert (found.mean, found.deviation) == pytest.approx((expected.mean, expected.deviation))
        for role, terms in expected.terms.items():
            np.testing.assert_allclose(found.terms[role].center, terms.center, atol=1e-12)
            np.testing.assert_allclose(found.terms[role].spread, terms.spread, atol=1e-12)


def test_a_fault_in_a_late_piece_has_its_own_row(tmp_path, monkeypatch):
    use_small_pieces(monkeypatch)
    frame = visits(100).astype({"dose": object}).assign(note="two\nlines")
    frame.loc[250, "dose"] = "high"
    frame.to_csv(tmp_path / "visits.csv", index=False)
    with pytest.raises(InputError, match=r'visits\.csv, row 252: "dose" is "high"'):
        read(tmp_path / "visits.csv")


def test_staged_rows_are_not_kept_in_memory(tmp_path, monkeypatch):
    use_small_pieces(monkeypatch, rows=1000)
    frame = visits(10_000).assign(id=lambda f: f.id // 10)
    tracemalloc.start()
    try:
        prepared = read(frame, partitions=20, scratch=tmp_path)
        held = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
        )
    finally:
        tracemalloc.stop()
    assert sum(prepared.rows) == len(frame)
    assert sum(trace.size for trace in held.traces) < 8 * len(frame)  # less than one column


def test_unusable_scratch_folder_is_explained(tmp_path, monkeypatch):
    use_small_pieces(monkeypatch)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot set rows aside"):
        read(visits(), scratch=tmp_path / "file" / "scratch")


def test_fingerprint_names_what_differs():
    frame = visits()
    before = read(frame).fingerprint

    def differences(changed):
        return {key for key, digest in read(changed).fingerprint.items() if digest != before[key]}

    assert differences(frame.assign(unused=1)) == set()
    nudged = frame.dose.mask(frame.index == 0, np.nextafter(frame.dose, 99))
    assert differences(frame.assign(dose=nudged)) == {'column "dose"', "rows"}
    assert differences(frame.assign(id=frame.id + 1)) == {"subjects"}
    assert differences(frame.replace("drug", "dose")) == {'column "arm"'}
    assert differences(frame.assign(week=20 - frame.week % 16 * 4)) >= {'column "week"'}
    assert differences(frame.assign(week=np.tile([4, 0, 20], 40))) == {"rows"}
