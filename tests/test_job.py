from pathlib import Path

import pytest

import plhpc
from plhpc.job import as_toml, job_from_keywords, read_job

TOP = 'data = "data/visits.csv"\nsubject = "id"\n'
MODEL = '[model]\nfixed = "âge"\n[model.outcomes]\nedema = "ordinal"\n'
EDEMA = plhpc.Mixed({"edema": "ordinal"}, fixed="âge")


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "job.toml").write_bytes(text.encode(encoding))
    return read_job(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_gives_the_job_that_python_would_with_its_data_beside_it(tmp_path, encoding):
    text = f'{TOP}{MODEL}[fit]\npartitions = 3\n[[tests]]\nterm = "âge"\n'.replace("\n", "\r\n")
    keys = {"subject": "id", "partitions": 3, "tests": [{"term": "âge"}]}
    expected = job_from_keywords(EDEMA, tmp_path / "data" / "visits.csv", keys)
    assert read(tmp_path, text, encoding) == expected


def test_a_job_written_out_reads_back_the_same(tmp_path):
    model = plhpc.Mixed({'a "b".c': {"family": "ordinal", "levels": ["low", 2, 2.5]}})
    keys = {"subject": "id", "missing": {"x": [999]}, "tests": [{"contrast": {"a:b": 1}}]}
    job = job_from_keywords(model, tmp_path / "visits.csv", keys | {"shared": True})
    assert read(tmp_path, as_toml(job)) == job


def test_the_keys_that_shape_the_data_read_back_the_same(tmp_path):
    keys = {
        "subject": ["site", "id"],
        "time": "week",
        "where": 'DTYPE == ""',
        "subject_data": tmp_path / "subjects.csv",
        "subject_columns": "arm",
        "stacked": {"name": "PARAMCD", "value": "AVAL"},
        "derive": {"z": "log(x)", "a": "z + 1"},
    }
    job = job_from_keywords(EDEMA, tmp_path / "visits.csv", keys)
    again = read(tmp_path, as_toml(job))
    assert again == job
    assert list(again.reading.derive) == ["z", "a"]


def test_whole_numbers_may_be_written_as_r_sends_them():
    keys = {"subject": "id", "partitions": 2.0, "seed": 7.0, "quadrature": 5.0}
    options = job_from_keywords(EDEMA, "visits.csv", keys).fit
    assert repr((options.partitions, options.seed, options.quadrature)) == "(2, 7, 5)"


def test_a_path_may_start_at_home(tmp_path):
    assert read(tmp_path, TOP.replace("data/", "~/") + MODEL).data == Path.home() / "visits.csv"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "name the data file"),
        (TOP, "[model] is missing"),
        (TOP + 'model = "mixed"', "should be a table"),
        (TOP + "fit = 3\n" + MODEL, "[fit]: should be a table"),
        ('data = "a.csv"\n' + MODEL, '"subject" is missing'),
        (TOP + 'tyme = "day"\n' + MODEL, 'Did you mean "time"'),
        (TOP + "partitions = 2\n" + MODEL, '"partitions" belongs under [fit]'),
        (TOP + MODEL + '[fit]\ntime = "day"', '"time" belongs at the top'),
        (TOP + MODEL + "[fit]\npartition = 2", 'Did you mean "partitions"'),
        (TOP + MODEL + "[fit]\npartitions = 0", "whole number from 1 up"),
        (TOP + MODEL + "[fit]\nresamples = 50", "resamples needs covariance"),
        (TOP + MODEL + "[fit]\nreml = true", "REML is not offered"),
        (TOP + MODEL + "[fit]\nnAGQ = 7", "is given by quadrature"),
        (TOP + MODEL + "[fit]\npartitions = 2.5", "whole number from 1 up"),
        (TOP + MODEL + "[fit]\nwhere = 'a > 1'", '"where" belongs at the top'),
        (TOP + MODEL + "[fit]\nresult = 1", "Choose from method,"),
        (TOP + "filter = 'a > 1'\n" + MODEL, "To choose rows, give where"),
        (TOP + "subset = 'a > 1'\n" + MODEL, "To choose rows, give where"),
        (TOP + "weights = 'w'\n" + MODEL, "Weights for rows are not offered"),
        (TOP + '[model]\nformula = "y ~ x"', 'as in fixed = "arm * week"'),
        (TOP + MODEL + 'y = { family = "binary", trials = "n" }', 'have family = "binomial"'),
        (TOP + MODEL + 'y = { family = "binary", status = "d" }', '"status" does not apply'),
        (TOP + MODEL + 'y = "cox"', 'Did you mean "event"'),
        (TOP + MODEL + 'y = "nominal"', "Unordered categories are not offered"),
        (TOP + MODEL + 'y = "logistic"', 'Did you mean "binary"'),
        (TOP + "subject_data = 3\n" + MODEL, 'subject_data = "subjects.csv"'),
        (TOP + 'stacked = { name = "a", value = "b" }\n' + MODEL, 'time = "AVISITN"'),
        (TOP + 'derive = { id = "a + 1" }\n' + MODEL, '"id" is derived'),
        ('data = "a.csv"\nsubject = []\n' + MODEL, "at least one column"),
        (TOP + '[model]\nkind = "mxed"', 'Did you mean "mixed"'),
        (TOP + "[model]\nkind = [1]", "unknown kind"),
        ("data = “a.csv”\n", "straight quotes"),
        ("subject = id\n", "Text goes in quotes"),
        ("walltime = 2:00:00\n", "Text goes in quotes"),
        ("sd(pain) = 1.5\n", "name with punctuation"),
        ("pain:time = 1\n", "name with punctuation"),
        ("dropout = { rate = .05 }\n", "digit before the point"),
        ('"sd(pain)" = 1,5\n', "no comma"),
        ("shared = True\n", "lower case"),
        ('data = "C:\\Users\\a.csv"\n', "forward slashes"),
        ('data = "data\\trial.csv"\n', "forward slashes"),
    ],
)
def test_a_faulty_job_is_refused_with_its_name_and_the_cure(tmp_path, text, words):
    with pytest.raises(plhpc.InputError, match=r"job\.toml") as raised:
        read(tmp_path, text)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plhpc.fit("job.toml", "a.csv", subject="id"), "use plhpc.run"),
        (lambda: plhpc.fit(EDEMA, "a.csv", subject="id", partition=2), 'mean "partitions"'),
        (lambda: plhpc.fit(EDEMA, "a.csv", subject="id", out=3), "out should be a path"),
        (lambda: plhpc.run("no-such-job.toml"), "no-such-job.toml"),
        (lambda: plhpc.load("no-such-run"), "does not exist"),
        (lambda: plhpc.load(__file__), "not a plhpc run"),
    ],
)
def test_a_faulty_call_is_refused(call, words):
    with pytest.raises(plhpc.InputError, match=words):
        call()
