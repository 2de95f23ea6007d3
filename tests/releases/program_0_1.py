"""A user's program, written against plhpc 0.1.0. It must run unchanged in every later release.

    python program_0_1.py FOLDER

It fits every kind of model into FOLDER, and writes what it read from them to answers.json there.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import plhpc


def command(*words):
    subprocess.run([sys.executable, "-m", "plhpc", *map(str, words)], check=True, timeout=600)


def fit_every_kind(examples, runs):
    def first(name, subjects):
        data = pd.read_csv(examples / "jobs" / "data" / f"{name}.csv")
        return data[data["id"].isin(data["id"].unique()[:subjects])]

    liver = first("pbcseq", 80)
    signs = {"hepato": "ordinal", "spiders": "binary", "logbili": "gaussian"}
    labs = {"logbili": {"family": "gaussian", "random": "1 + year"}, "albumin": "gaussian"}
    dropout = {"correction": "doubly-robust", "model": "previous", "predict": "previous + visit"}
    fits = {
        "averaged": (plhpc.Mixed(signs, fixed="year"), liver, {"partitions": 2, "seed": 3}),
        "pooled": (
            plhpc.Mixed({"edema": "ordinal", "spiders": "binary"}, fixed="year", convention="sas"),
            liver,
            {"partitions": 3, "combine": "pooled", "tests": [{"term": "year"}]},
        ),
        "full": (plhpc.Mixed(labs, fixed="year + age"), liver, {"method": "full"}),
        "jackknife": (
            plhpc.Mixed({"platelet": "negative-binomial"}, fixed="year"),
            liver,
            {"covariance": "jackknife", "resamples": 4},
        ),
        "segments": (
            plhpc.Mixed({"pain": "ordinal"}, fixed="stress"),
            first("series", 20),
            {"time": "day", "segments": 2, "combine": "weighted"},
        ),
        "poisson-pairs": (
            plhpc.PoissonPairs("seizures", fixed="treated + week", lags=[1]),
            first("counts", 80),
            {"time": "week"},
        ),
        "maop": (
            plhpc.Maop("pain", fixed="stress", window=[4, 8]),
            first("diary", 30),
            {"time": "day"},
        ),
        "bahadur": (
            plhpc.Bahadur("y", fixed="visit + treated", dropout=dropout),
            first("trial", 200),
            {"time": "visit"},
        ),
    }
    return {
        name: plhpc.fit(model, data, subject="id", out=runs / name, **keys)
        for name, (model, data, keys) in fits.items()
    }


def read(result):
    """What a user takes from a fit, as lists of numbers."""
    table = result.estimates
    slope = table.loc[table["kind"] == "coefficient", "parameter"].iloc[0]
    new = {"year": [2], "age": [50], "stress": [0.5], "treated": [1], "week": [3], "visit": [2]}
    predicted = result.predict(new)
    answers = {
        "parameter": table["parameter"],
        "estimate": table["estimate"],
        "std_error": table["std_error"],
        "covariance": result.covariance,
        "predicted": predicted[["estimate", "std_error"]],
        "combination": result.linear_combination({slope: 2}).frame["estimate"],
        "tested": [result.wald(slope).estimate, result.wald(slope).df],
        "J": np.diag(result.J),
        "K": np.diag(result.K),
        "A": np.asarray(result.A).sum(axis=0),
        "loglik": result.subfits["loglik"],
    }
    if "mixed model" in str(result):
        answers["random_effects"] = result.random_effects().iloc[:5]
    return {key: np.asarray(values).tolist() for key, values in answers.items()}


def main(folder):
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    examples, runs = folder / "examples", folder / "runs"
    command("init", examples)
    command("fit", examples / "jobs" / "liver.toml", "--out", folder / "liver", "--dry-run")
    results = fit_every_kind(examples, runs)
    answers = {name: read(result) for name, result in results.items()}
    again = plhpc.load(runs / "averaged")
    assert "hepato:year" in again.table().to_latex() + again.ratios().to_html()
    assert "cor" in str(plhpc.compare(again, results["averaged"])) + str(again.correlations())
    study = {
        "replicates": 3,
        "population": {"subjects": 40, "occasions": 3},
        "model": plhpc.Mixed({"lab": "gaussian"}, fixed="time"),
        "truth": {"lab:Intercept": 5, "lab:time": 0.2, "sigma(lab)": 1, "sd(lab)": 1},
    }
    swept = plhpc.sweep(study, out=runs / "sweep")
    answers["sweep"] = {key: swept.estimates[key].tolist() for key in ("estimate", "std_error")}
    (runs / "answers.json").write_text(json.dumps(answers))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
