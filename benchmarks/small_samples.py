"""How often 5% tests reject a true hypothesis when few subjects or clusters stand behind it.

python -m benchmarks.small_samples [carriers | tiny | joint | clusters] [--replicates 1000]

An interval covers exactly when its test does not reject. Fits that fail, as under separation, are
counted and left out.
"""

import argparse
import warnings
from collections.abc import Iterator

import plhpc
from benchmarks.designs import KINDS, Table, joint, population, single

Studies = Iterator[tuple[str, Table]]


def carriers() -> Studies:
    for kind in KINDS:
        model, truth = single(kind)
        for count in (1, 2, 3, 5, 10, 20):
            study = {"population": population(100, count), "model": model, "truth": truth}
            yield f"{kind}, {count} of 100", study


def tiny() -> Studies:
    for kind in KINDS:
        model, truth = single(kind)
        for count in (6, 10, 20, 40):
            study = {"population": population(count, count // 2), "model": model, "truth": truth}
            yield f"{kind}, {count} subjects", study


def joint_tests() -> Studies:
    for family, outcomes in (("gaussian", 5), ("gaussian", 10), ("ordinal", 5)):
        model, truth = joint({f"y{j}": family for j in range(outcomes)})
        for count in (20, 40, 80):
            study = {"population": population(count, count // 2), "model": model, "truth": truth}
            yield f"{outcomes} {family}, {count} subjects", study


def clusters() -> Studies:
    for kind in KINDS:
        model, truth = single(kind)
        for count, size in ((120, 19), (20, 25), (6, 40)):
            people = population(count * size, count * size // 2) | {"clusters": {"count": count}}
            people["covariates"]["x"]["per"] = "cluster"
            people["covariates"]["u"] = {"distribution": "normal", "per": "cluster"}
            study = {
                "population": people,
                "model": model,
                "simulator": model | {"fixed": "time + x + u"},
                "truth": truth | {"y:u": 0.3},
                "fit": {"cluster_by": "cluster"},
            }
            yield f"{kind}, {count} clusters of {size}", study


def main() -> None:
    choices = {"carriers": carriers, "tiny": tiny, "joint": joint_tests, "clusters": clusters}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=choices)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--only", default="", help="text that a design's label must hold")
    parser.add_argument("--plain", action="store_true", help="with small_sample = false")
    given = parser.parse_args()
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    for label, study in choices[given.study]():
        if given.only in label:
            fit = study.get("fit", {}) | {"small_sample": not given.plain}
            keys = {"replicates": given.replicates, "tests": [{"term": "x"}], "fit": fit}
            test = plhpc.sweep(study | keys).performance.iloc[-1]
            print(f"{label:36} rejects {test.power:6.1%}  ({test.failed} failed)", flush=True)


if __name__ == "__main__":
    main()
