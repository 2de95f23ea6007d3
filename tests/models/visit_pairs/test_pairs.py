import math
import tracemalloc
from itertools import combinations

import numpy as np
import pytest

from plhpc.errors import InputError
from plhpc.models.visit_pairs import pairs as module
from plhpc.models.visit_pairs.pairs import Pairs
from plhpc.models.visit_pairs.sums import PairTerms, sum_pairs
from plhpc.models.visit_pairs.times import refuse_repeats, repeats

SUBJECT = np.repeat(np.arange(6), [3, 0, 1, 9, 2, 1])
TIME = np.random.default_rng(0).exponential(size=len(SUBJECT)).cumsum()
EVERY = [(j, k) for j, k in combinations(range(len(SUBJECT)), 2) if SUBJECT[j] == SUBJECT[k]]


def listed(pairs):
    return [pair for batch in pairs.batches() for pair in zip(*batch, strict=True)]


@pytest.mark.parametrize("batch", [1, 5, 4096])
@pytest.mark.parametrize("window", [1e-9, 1.5, math.inf])
def test_each_pair_within_the_window_comes_once(monkeypatch, batch, window):
    monkeypatch.setattr(module, "BATCH", batch)
    pairs = Pairs.within(6, SUBJECT, TIME, window)
    assert listed(pairs) == [(j, k) for j, k in EVERY if TIME[k] - TIME[j] <= window]
    assert pairs.count == len(listed(pairs))


def test_an_only_visit_is_paired_with_itself_on_request():
    assert listed(Pairs.all(6, SUBJECT)) == EVERY
    assert listed(Pairs.all(6, SUBJECT, singles=True)) == sorted([*EVERY, (3, 3), (15, 15)])


def test_rounding_does_not_push_a_pair_out_of_the_window():
    assert Pairs.within(1, np.zeros(2, dtype=int), np.array([0.1, 0.4]), 0.3).count == 1


@pytest.mark.parametrize(("v", "a"), [(1, 0), (1, 1), (2, 2)])
def test_unsymmetric_terms_follow_the_chain_rule(monkeypatch, v, a):
    monkeypatch.setattr(module, "BATCH", 7)
    rng, k, d = np.random.default_rng(1), 5, 2 * v + a
    design = rng.normal(size=(len(SUBJECT), v, k))
    scores, information = np.zeros((6, k)), np.zeros((k, k))

    def model(first, second):
        n = len(first)
        gradient, local = rng.normal(size=(n, d)), rng.normal(size=(n, d, d))
        coordinates = rng.integers(k, size=(n, a))
        for i in range(n):
            chain = np.vstack([design[first[i]], design[second[i]], np.eye(k)[coordinates[i]]])
            scores[SUBJECT[first[i]]] += gradient[i] @ chain
            information[:] += chain.T @ local[i] @ chain
        return PairTerms(-float(n), gradient, local, coordinates)

    total = sum_pairs(Pairs.all(6, SUBJECT, singles=True), design, model, scores=True)
    assert total.loglik == -(len(EVERY) + 2)
    np.testing.assert_allclose(total.scores, scores, atol=1e-12)
    np.testing.assert_allclose(total.gradient, scores.sum(axis=0), atol=1e-12)
    np.testing.assert_allclose(total.information, information, atol=1e-12)


def test_a_cluster_of_5000_visits_never_holds_its_pairs():
    pairs = Pairs.all(1, np.zeros(5000, dtype=int))
    tracemalloc.start()
    count = sum(len(first) for first, _ in pairs.batches())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 5000 * 4999 // 2
    assert peak < count / 10


def test_repeated_times_name_their_subjects():
    subject, time = np.array([0, 0, 1, 1, 1, 2, 2]), np.array([1, 2, 2, 2, 2, 0.5, 0.5])
    with pytest.raises(InputError, match=r'2 subjects: "b" \(at 2\), "c" \(at 0.5\)\.'):
        refuse_repeats(repeats(subject, time, "abc"), "day")


def test_times_that_differ_only_by_rounding_are_repeats():
    assert repeats(np.zeros(2, dtype=int), np.array([0.3, 0.1 * 3]), "a") == ['"a" (at 0.3)']
    assert repeats(np.zeros(2, dtype=int), 1.7e12 + np.arange(2), "a") == []
