"""The keys that shape the data, as they meet a run directory, prediction and simulation."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plhpc

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")

ROOT = Path(__file__).parents[3]
MODEL = plhpc.Mixed({"logbili": "gaussian"}, fixed="years + band + sex")
LIVER = pd.read_csv(ROOT / "jobs" / "data" / "pbcseq.csv").query("id <= 80")
DERIVE = {"logbili": "log(bili)", "years": "day / 365.25", "band": "cut(age, [45, 55])"}


def by_hand(frame):
    band = pd.cut(frame.age, [0, 45, 55, 200], right=False, labels=["1", "2", "3"])
    return frame.assign(logbili=np.log(frame.bili), years=frame.day / 365.25, band=band)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A fit to a stacked file and a file of subjects, with every key in use."""
    folder = tmp_path_factory.mktemp("shaped")
    frame = LIVER.assign(site=LIVER.id // 10, id=LIVER.id % 10)
    stacked = frame.melt(["site", "id", "day"], ["bili", "albumin"], "test", "result")
    stacked.to_csv(folder / "labs.csv", index=False)
    frame[["site", "id", "age", "sex"]].drop_duplicates().to_csv(folder / "subjects.csv")
    keys = {
        "subject": ["site", "id"],
        "time": "years",
        "where": "day < 2000",
        "subject_data": folder / "subjects.csv",
        "stacked": {"name": "test", "value": "result"},
        "derive": DERIVE,
        "out": folder / "run",
    }
    return plhpc.fit(MODEL, folder / "labs.csv", **keys), folder, keys


@pytest.fixture(scope="module")
def twin():
    return plhpc.fit(MODEL, by_hand(LIVER.query("day < 2000")), subject="id")


def test_the_fit_equals_that_of_the_table_made_by_hand(run, twin):
    pd.testing.assert_frame_equal(run[0].estimates, twin.estimates, rtol=1e-8)
    assert run[0].random_effects().index.name == "site/id"


def test_the_summary_counts_what_each_step_left_out(run):
    late, early = (LIVER.day >= 2000).sum(), (LIVER.day < 2000).sum()
    summary = " ".join(str(plhpc.load(run[1] / "run")).split())
    assert f"left out: {2 * late} rows by where, {early} rows by stacked" in summary


def test_the_stored_job_runs_from_anywhere_and_resumes_only_with_the_same_keys(run):
    result, folder, keys = run
    again = plhpc.run(folder / "run" / "job.toml", out=folder / "run")
    pd.testing.assert_frame_equal(again.estimates, result.estimates)
    with pytest.raises(plhpc.InputError, match='where was "day < 2000" and is now "day < 900"'):
        plhpc.fit(MODEL, folder / "labs.csv", **keys | {"where": "day < 900"})


def test_prediction_derives_its_columns_or_else_reads_them(run, twin):
    result, new = plhpc.load(run[1] / "run"), LIVER[::40]
    expected = twin.predict(by_hand(new))
    raw, derived = new[["day", "age", "sex"]], by_hand(new)[["years", "band", "sex"]]
    for data in (raw, derived, derived.astype({"band": int}), raw.assign(years=99)):
        pd.testing.assert_frame_equal(result.predict(data), expected, rtol=1e-6)
    with pytest.raises(plhpc.InputError, match='no column "age"'):
        result.predict(raw.drop(columns="age"))


def test_simulation_gives_the_shaped_rows_with_new_outcomes(run):
    drawn, clean = plhpc.simulate(run[1] / "run"), by_hand(LIVER.query("day < 2000"))
    assert list(drawn) == ["site/id", "band", "logbili", "sex", "years"]
    np.testing.assert_allclose(drawn.years, clean.years)
    assert list(drawn.band) == list(clean.band)
    assert abs(drawn.logbili.mean() - clean.logbili.mean()) < 0.4
    assert not np.allclose(drawn.logbili, clean.logbili)


class TestRecipes:
    """The manual's recipes give the fit of the liver trial's own tidy table."""

    TIDY = LIVER.assign(visit=LIVER.groupby("id").cumcount(), age=LIVER.age.round())
    TIDY = TIDY[TIDY.visit < 4]

    @staticmethod
    def follow(number, tmp_path):
        page = (ROOT / "docs" / "how-to" / "study-data.md").read_text()
        recipe = re.findall(r"^```toml\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[number]
        (tmp_path / "data").symlink_to(ROOT / "jobs" / "data")
        (tmp_path / "job.toml").write_text(recipe)
        return plhpc.run(tmp_path / "job.toml").estimates[["estimate", "std_error"]]

    def test_adam(self, tmp_path):
        frame = self.TIDY.assign(drug=self.TIDY.trt == 1, logbili=np.log(self.TIDY.bili))
        outcomes = {"logbili": "gaussian", "albumin": "gaussian"}
        tidy = plhpc.fit(plhpc.Mixed(outcomes, fixed="drug * visit + age"), frame, subject="id")
        expected = tidy.estimates[["estimate", "std_error"]]
        np.testing.assert_allclose(self.follow(0, tmp_path), expected, rtol=1e-8)

    def test_redcap(self, tmp_path):
        bili, outcomes = self.TIDY.bili, {"jaundice": "ordinal", "albumin": "gaussian"}
        frame = by_hand(self.TIDY).assign(jaundice=1 + (bili >= 1.2) + (bili >= 3.5))
        tidy = plhpc.fit(plhpc.Mixed(outcomes, fixed="years + age + sex"), frame, subject="id")
        expected = tidy.estimates[["estimate", "std_error"]]
        np.testing.assert_allclose(self.follow(1, tmp_path), expected, rtol=1e-8)


def test_a_models_refusal_leads_with_the_rows_that_were_dropped():
    frame = LIVER.assign(age=LIVER.age.where(LIVER.day == 0))
    with pytest.raises(plhpc.InputError, match=r'^bili: .* dropped .* = \["age"\]\. In the rows'):
        plhpc.fit(plhpc.Mixed({"bili": "gaussian"}, fixed="age"), frame, subject="id")
