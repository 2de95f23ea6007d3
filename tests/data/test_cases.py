"""Files as they are delivered: each reads as its clean twin, or gets a message with the cause."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from plhpc.cli import main
from plhpc.data.prepare import prepare
from plhpc.data.toml_files import read_toml
from plhpc.job import job_from_keywords, read_job
from tests.data.study import content

CASES = Path(__file__).parent / "cases"

AS_THE_TWIN = {
    "adam-stacked": {"stacked": {"name": "PARAMCD", "value": "AVAL"}},
    "ids-restart-by-site": {"subject": ["site", "id"]},
    "no-row-filter": {"where": 'DTYPE == ""'},
    "r-write-table-tab": {},
    "rdata-function": {},
    "rds-scale-unused": {},
    "rds-slow": {},
    "rds-spss-user-missing": {},
    "redcap-baseline-only": {"subject_columns": ["arm", "age"]},
    "redcap-enrolment-row": {"subject_columns": ["arm", "age"], "where": 'week != ""'},
    "sav-same-label-twice": {},
    "stata-float-date": {},
    "stata-two-date-formats": {},
    "total-row-fitted": {"where": 'id != "Total"'},
    "two-files": {"data": "visits.csv", "subject_data": "subjects.csv"},
    "xlsx-merged-ids": {},
    "xpt-two-members": {"sheet": "VISITS"},
    "yyyymmdd-dates": {"date_format": "%Y%m%d"},
}
WARNED = [
    ("adam-stacked", "2 values of PARAMCD (DIABP, SYSBP) are fitted as one outcome"),
    ("adam-stacked", "the same subject and AVISITN as another but different values"),
    ("ids-restart-by-site", "has 80 rows with the same subject and week as another but different"),
    ("no-row-filter", "missing.DTYPE does nothing"),
    ("total-row-fitted", "rows of totals or means, and they are fitted as subjects: Total"),
    ("two-digit-birth-year", "in the future, such as 2060-03-25 in row 2"),
    ("yyyymmdd-dates", 'If they are dates, give date_format = "%Y%m%d"'),
]
REFUSED = [
    ("limit-501-outcomes", "outcomes: has 501 entries, and the limit is 500"),
    ("limit-negbin-dry-run", '"nb" has a count above 10,000,000'),
    ("nul-in-text", r'row \d+: "\w+" is "[\w ]+\\x00", with a NUL character'),
    ("redcap-baseline-only", r"120 of 160 rows dropped .*\[\"age\", \"arm\"\].* week is constant"),
    ("redcap-enrolment-row", r'none of the 200 rows .* subject_columns = \["age", "arm"\]'),
    ("two-files", 'as subject_data = "subjects.csv"'),
    ("xpt-two-members", 'Give sheet = "VISITS" or "OTHER"'),
]


def prepared(job):
    return prepare(job.data, job.reading, job.model.requests(), job.fit)


def numbers(found):
    """What a fit would see, but for how ids and levels are spelled."""
    labels = [found.subject_ids(0), *(r.levels for r in found.layout.responses.values())]
    return [part for part in content(found) if part not in labels]


@pytest.mark.parametrize("case", AS_THE_TWIN)
def test_a_file_reads_as_its_clean_twin(monkeypatch, case):
    monkeypatch.chdir(CASES / case)
    keys, clean = read_toml(Path("job.toml")) | AS_THE_TWIN[case], read_job(Path("clean.toml"))
    keys = {key: value for key, value in keys.items() if key not in ("model", "missing")}
    found, twin = prepared(job_from_keywords(clean.model, keys.pop("data"), keys)), prepared(clean)
    assert numbers(found) == numbers(twin)
    assert found.cautions == twin.cautions


@pytest.mark.parametrize(("case", "words"), WARNED)
def test_a_file_that_is_fitted_wrongly_is_warned_of(case, words):
    assert words in " ".join(prepared(read_job(CASES / case / "job.toml")).cautions)


@pytest.mark.parametrize(("case", "pattern"), REFUSED)
def test_a_dry_run_refuses_a_file_with_the_true_cause(case, pattern):
    outcome = CliRunner().invoke(main, ["fit", str(CASES / case / "job.toml"), "--dry-run"])
    assert outcome.exit_code == 2
    assert re.search(pattern, " ".join(outcome.output.split())), outcome.output


def test_every_case_is_tested():
    tested = {*AS_THE_TWIN, *dict(WARNED), *dict(REFUSED)}
    assert tested == {folder.name for folder in CASES.iterdir() if folder.is_dir()}
