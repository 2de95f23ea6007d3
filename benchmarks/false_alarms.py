"""How often the checks of inference warn about a true model, and what they add to a fit's time.

python -m benchmarks.false_alarms [--replicates 200] [--only gaussian]

The time is that of measuring the design and running the checks, over that of the whole fit.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Iterator

import plhpc
from benchmarks.designs import FAMILIES, KINDS, Table, joint, population, single
from plhpc.estimation.support import measure_support
from plhpc.job import parse_model
from plhpc.result import Result, record_of
from plhpc.result.reliability import inference_cautions

_MIXED = {"a": "gaussian", "b": "ordinal", "c": "poisson"}


def designs() -> Iterator[tuple[str, int, tuple[Table, dict[str, float]], Table]]:
    for kind in FAMILIES:
        for subjects in (50, 300):
            yield f"{kind}, full", subjects, single(kind), {"method": "full"}
    for subjects in (50, 300):
        yield "three families", subjects, joint(_MIXED), {}
        yield "six gaussian", subjects, joint(dict.fromkeys("abcdef", "gaussian")), {}
    yield "three families, 3 partitions", 300, joint(_MIXED), {"partitions": 3}
    yield "gaussian, 2 segments", 300, single("gaussian"), {"segments": 2}
    for kind in KINDS:
        yield f"{kind}, 5 partitions", 500, single(kind), {"partitions": 5}


def checking_seconds(result: Result) -> float:
    """Time the work of the checks by doing it again."""
    record, began = record_of(result), time.process_time()
    spec, sizes = record.spec, [partition.subjects for partition in record.spec.partitions]
    measure_support(spec.parameters, spec.layout, spec.options, sizes, record.blocks.sample)
    del record.__dict__["disagreements"]
    inference_cautions(record)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--only", default="", help="text that a design's label must hold")
    given = parser.parse_args()
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    for label, subjects, (model, truth), keys in designs():
        if given.only not in label:
            continue
        study = {"population": population(subjects, subjects // 2), "model": model, "truth": truth}
        spec = parse_model(model, label)
        alarms, fitting, checking, fitted = Counter[str](), 0.0, 0.0, 0
        for replicate in range(1, given.replicates + 1):
            frame, began = plhpc.simulate(study, replicate=replicate), time.process_time()
            try:
                result = plhpc.fit(spec, frame, subject="id", time="time", **keys)
            except plhpc.FitError:
                continue
            if (fitted := fitted + 1) > 1:  # The first fit loads the kernels.
                fitting += time.process_time() - began
                checking += checking_seconds(result)
            alarms.update(each[:20] for each in inference_cautions(record_of(result))[:1])
        print(
            f"{label:30} {subjects:4} subjects: alarms {alarms.total() / fitted:5.1%} of {fitted}, "
            f"time {checking / (fitting - checking):5.1%}  {dict(alarms) or ''}",
            flush=True,
        )


if __name__ == "__main__":
    main()
