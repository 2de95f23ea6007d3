"""Tables tell an outcome that is measured once from those that are repeated."""

from functools import cache

import plhpc
from tests.models.mixed.normal_scores.studies import EVENT, ONCE, followed
from tests.result.fits import fit_quietly


@cache
def fitted():
    outcomes = {"y0": "binary", "grade": ONCE["grade"], "end": EVENT}
    frame = followed(["binary"], subjects=100, visits=8)
    return fit_quietly(plhpc.Mixed(outcomes, fixed="t + x"), frame, time="t")


def text(table):
    return " ".join(str(table).split())


def test_its_odds_ratios_are_not_called_subject_specific():
    keys = {"at": {"x": [0, 1]}, "ratio": True, "scale": "link"}
    for table in (fitted().ratios(), fitted().differences("x", **keys)):
        assert "population-averaged for grade, and subject-specific otherwise" in text(table)
    assert "subject-specific" not in text(fitted().differences("x", outcomes="grade", **keys))


def test_its_means_are_not_extrapolated_to_a_time_that_its_model_lacks():
    found = text(fitted().means(at={"t": 0.8}))
    assert "extrapolated" not in found
    assert '"t" is not in the model of grade' in found
    assert "as if the event ended no one's series" in found
    assert "extrapolated" in text(fitted().means(at={"t": 8}))


def test_it_has_no_intraclass_correlation_and_no_time_of_visit():
    assert "grade, end: what a subject has once" in text(fitted().intraclass_correlations())
    timed = fitted().residuals().groupby("outcome").time.count()
    assert timed["grade"] == 0 < timed["y0"]
