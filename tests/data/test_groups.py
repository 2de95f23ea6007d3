"""Reading the column of clusters."""

import pytest

from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.errors import InputError
from plhpc.options import FitOptions
from tests.data.study import ask, visits


def read(frame, column, **keys):
    return prepare(frame, DataOptions(subject="id"), [ask()], FitOptions(cluster_by=column, **keys))


def test_clusters_follow_their_subjects_into_partitions():
    frame = visits(90).sample(frac=1, random_state=1)
    prepared = read(frame.assign(site=[f"site {i % 7}" for i in frame.id]), "site", partitions=3)
    for partition, clusters in enumerate(prepared.clusters):
        assert clusters.tolist() == [int(i) % 7 for i in prepared.subject_ids(partition)]


def test_a_column_that_does_not_cluster_subjects_is_refused():
    with pytest.raises(InputError, match=r'both "0" and "20" for "week". cluster_by needs one'):
        read(visits(), "week")
    with pytest.raises(InputError, match='"site" is the same for every subject'):
        read(visits().assign(site=3), "site")
