import csv
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import plhpc
from plhpc.report import charts, checks, trends
from plhpc.report.fit_report import fit_report
from plhpc.result import record_of
from plhpc.result.prediction import FittedModel
from tests.result.fits import SIGNS, fit_quietly, liver, visits

SCRIPT = "<script>alert(1)</script>"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.text += data


def course_of(result, outcome):
    fits = trends.sample_fits(FittedModel(record_of(result)))
    return fits, trends.Course.of(record_of(result).spec, fits, outcome)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    frame = visits().rename(columns={"hepato": SCRIPT, "spiders": "=1+1", "year": '"><img src=x>'})
    frame["id"] = "<b>" + frame.id.astype(str)
    frame["site"] = np.where(visits().id % 2, "$(x)", "@a/..")
    frame["edema"] = frame.edema.map({0: "<i>", 0.5: "-x", 1: "&amp;"})
    outcomes = {"edema": {"family": "ordinal", "levels": ["<i>", "-x", "&amp;"]}}
    outcomes |= {SCRIPT: "ordinal", "=1+1": "binary"}
    model = plhpc.Mixed(outcomes, fixed='`"><img src=x>`')
    tests = [{"name": "=cmd()", "parameters": "sd(edema)", "value": 3}]
    out = tmp_path_factory.mktemp("awkward") / "run"
    return fit_quietly(model, frame, partition_by="site", tests=tests, out=out)


def test_labels_stay_text_in_the_report(awkward):
    page = Page((awkward.directory / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "img", "b", "i"} & set(page.tags)
    for label in (SCRIPT, '"><img src=x>', "<i>", "&amp;", "$(x)", "<b>"):
        assert label in page.text


def test_labels_stay_text_in_a_notebook(awkward):
    assert not {"script", "img", "i"} & set(Page(awkward._repr_html_()).tags)


@pytest.mark.parametrize("name", ["estimates", "covariance", "subfits", "tests"])
def test_no_cell_of_a_csv_file_is_a_formula(awkward, name):
    with (awkward.directory / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert any(cell.startswith(("'=", "'@")) for cell in cells)
    assert np.isfinite([float(cell) for cell in cells if cell.startswith(tuple("=+-@"))]).all()


def test_the_csv_files_hold_every_digit(awkward):
    def read(name):
        return pd.read_csv(awkward.directory / name, engine="pyarrow").select_dtypes("number")

    np.testing.assert_array_equal(read("estimates.csv"), awkward.estimates.select_dtypes("number"))
    np.testing.assert_array_equal(read("covariance.csv"), awkward.covariance)


def test_a_saved_run_gives_the_same_report(awkward):
    written = (awkward.directory / "report.html").read_text(encoding="utf-8")
    assert fit_report(plhpc.load(awkward.directory)) == written


def test_the_report_is_complete_and_needs_no_network():
    source = fit_report(liver(partitions=2))
    page = Page(source)
    for part in ("logit", "dropped", "Correlations", "Observed and fitted", "Among components"):
        assert part in page.text
    for part in ("Among partitions", "Influential subjects", "Tasks", "numpy"):
        assert part in page.text
    for part in ("hepato by male", "quantile residual", "effect in SDs"):
        assert part in page.text
    assert all(value[0] == "#" for name, value in page.attributes if name in ("href", "src"))
    assert "url(" not in source
    assert not [value for _, value in page.attributes if "nan" in value]


def test_warnings_come_first_even_with_undefined_estimates():
    # Every subject is at each level of "flat" equally often, so its deviation is zero.
    frame = pd.concat([visits().assign(flat=0), visits().assign(flat=1, edema=np.nan)])
    result = fit_quietly(plhpc.Mixed({"edema": "ordinal", "flat": "binary"}, fixed="1"), frame)
    page = Page(fit_report(result))
    assert page.text.index("sd(flat) = 0") < page.text.index("Undefined") < page.text.index("logit")
    assert not [value for _, value in page.attributes if "nan" in value]


def test_observed_and_fitted_shares_are_those_of_the_rows():
    frame = visits().assign(year=lambda frame: frame.year.round().clip(upper=5))
    result = fit_quietly(plhpc.Mixed(SIGNS, fixed="year + male"), frame, partitions=2)
    trend = course_of(result, "hepato")[1].by_level()[2]
    seen = frame.dropna(subset="hepato")
    fitted = result.predict(seen, outcomes="hepato", history=True).query("level == 1")
    expected = seen.assign(fitted=fitted.estimate.to_numpy()).groupby("year")
    np.testing.assert_allclose(trend.x, range(6))
    np.testing.assert_allclose(trend.observed[:, 0], expected.hepato.mean())
    np.testing.assert_allclose(trend.fitted[:, 0], expected.fitted.mean(), atol=1e-4)


def test_the_fit_plot_is_fair_under_dropout_and_splits_by_arm():
    frame = visits()
    model = plhpc.Mixed({"logbili": "gaussian"}, fixed="year + male + trt", random="1 + year")
    result = fit_quietly(model, frame, time="year")
    fits, course = course_of(result, "logbili")
    trend = course.by_level()[2]
    assert np.abs(trend.observed - trend.fitted).max() < 0.1
    late = result.residuals().query("time > 8")
    assert late.population.mean() > late.observed.mean() + 1
    name, groups = trends.arms(record_of(result).spec, fits, course)
    assert (name, list(groups)) == ("trt", ["0", "1"])
    assert course.observed[groups["1"]].sum() == pytest.approx(frame.logbili @ frame.trt)


def test_two_partitions_are_set_against_each_other_by_the_two_sample_z():
    frame, model = visits(), plhpc.Mixed({"logbili": "gaussian"}, fixed="year")
    first, second = (
        fit_quietly(model, part, small_sample=False).estimates for _, part in frame.groupby("male")
    )
    z = (first.estimate - second.estimate) / np.hypot(first.std_error, second.std_error)
    scores = checks.partition_scores(record_of(fit_quietly(model, frame, partition_by="male")))
    np.testing.assert_allclose(scores, [z, -z], rtol=1e-5)


def test_a_pairs_shift_is_its_own_fit_less_the_combined_one():
    pair = plhpc.Mixed({"edema": "ordinal", "hepato": "ordinal"}, fixed="year + male")
    alone, combined = fit_quietly(pair, visits()).estimates.iloc[0], liver().estimates.iloc[0]
    shift = (alone.estimate - combined.estimate) / combined.std_error
    assert checks.component_shifts(record_of(liver()))[0] == pytest.approx(shift, abs=1e-4)


def test_the_most_influential_subject_moves_the_estimate_as_stated():
    frame, model = visits(), plhpc.Mixed({"logbili": "gaussian"}, fixed="year")
    result = fit_quietly(model, frame)
    section = fit_report(result).split("<h2>Influential subjects")[1]
    subject, name, _, move, _ = Page(section.split("<tr>")[2].replace("</td>", " ")).text.split()
    without = fit_quietly(model, frame[frame.id != int(subject)])
    moves = without.estimates.estimate - result.estimates.estimate
    assert moves[result.estimates.parameter == name].item() == pytest.approx(float(move), rel=0.25)


def test_a_timeline_does_not_grow_with_the_number_of_tasks():
    spans = [charts.Span(f"w{i % 4}", i / 4, i / 4 + 1) for i in range(50_000)]
    assert len(charts.timeline(spans, "seconds")) < 100_000


def test_doubts_about_the_data_stand_among_the_warnings():
    frame = visits()
    frame.loc[3, "age"] = 999
    source = fit_report(fit_quietly(plhpc.Mixed({"edema": "ordinal"}, fixed="age"), frame))
    assert source.count("is 999 in 1 row") == 1
    assert source.index("is 999 in 1 row") < source.index("<nav>")


def test_the_forest_of_several_measurements_does_not_depend_on_their_units():
    model = plhpc.Mixed({"logbili": "gaussian", "albumin": "gaussian"}, fixed="year")
    frames = (visits(), visits().assign(albumin=lambda frame: 1000 * frame.albumin))
    pages = [fit_report(fit_quietly(model, frame)) for frame in frames]
    first, second = (re.findall(r"<title>(albumin: .*?)</title>", page) for page in pages)
    assert len(first) == 2
    assert first == second


def test_the_bar_of_an_observed_mean_counts_subjects_and_not_rows():
    frame = visits().assign(late=lambda frame: frame.year > 3)
    result = fit_quietly(plhpc.Mixed({"logbili": "gaussian"}, fixed="late"), frame)
    found = course_of(result, "logbili")[1].by_level()[2]
    late = frame[frame.late]
    mean = smf.ols("logbili ~ 1", late).fit(
        cov_type="cluster", cov_kwds={"groups": late.id, "use_correction": False}
    )
    assert found.errors[1] == pytest.approx(mean.bse.iloc[0])
