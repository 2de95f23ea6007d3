"""A small study, and the comparison of two readings of it."""

import numpy as np
import pandas as pd

from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.design import Request
from plhpc.options import FitOptions

PAIN = ("mild", "moderate", "severe")


def visits(subjects=40, seed=0):
    rng = np.random.default_rng(seed)
    rows = 3 * subjects
    frame = pd.DataFrame(
        {
            "id": np.repeat(np.arange(1, subjects + 1), 3),
            "week": np.tile([0, 4, 20], subjects),
            "dose": rng.uniform(0.1, 9, rows).round(2),
            "arm": np.repeat(rng.choice(["drug", "placebo", "régime"], subjects), 3),
            "pain": rng.choice(PAIN, rows),
            "y": rng.integers(0, 4, rows).astype(float),
        }
    )
    frame.loc[[4, 17], "y"] = np.nan
    frame.loc[8, "dose"] = np.nan
    return frame


def ask(outcome="y", fixed="week + dose + arm", scale="ordinal", levels=None, **roles):
    return Request(outcome, scale, {"fixed": fixed, **roles}, levels)


def read(source, *requests, scratch=None, **keys):
    fit = {key: keys.pop(key) for key in list(keys) if key in FitOptions.model_fields}
    settings = DataOptions(**{"subject": "id", **keys})
    requests = requests or (ask(), ask("pain", levels=PAIN))
    return prepare(source, settings, requests, FitOptions(**fit), scratch)


def content(prepared):
    """Every number and name that a fit would see, in a form that compares bit for bit."""
    found = [prepared.labels, prepared.sizes, prepared.rows]
    for response in prepared.layout.responses.values():
        found += [response.levels, response.counts, response.mean, response.deviation]
        for terms in response.terms.values():
            found += [terms.names, terms.center.tolist(), terms.spread.tolist(), terms.varying]
    for m in range(len(prepared.labels)):
        sample = prepared.sample(m)
        arrays = [sample.subject, *sample.responses.values(), *sample.matrices.values()]
        arrays += [] if sample.time is None else [sample.time]
        found += [prepared.subject_ids(m), *(np.nan_to_num(a, nan=-99).tolist() for a in arrays)]
    return found


def said(prepared):
    return " ".join(prepared.notes)
