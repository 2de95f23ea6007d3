"""Joint effects of 20 outcomes with slopes: python -m benchmarks.patients.many_outcomes [SUBJECTS]

Times them at the true values, and measures their error on binary outcomes, which are the furthest
from normal, by importance sampling in all 40 dimensions.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
from scipy import special, stats

import plhpc
from benchmarks.patients import design
from benchmarks.timing import hardware, print_row
from plhpc.models.mixed.joint_effects import JointEffects, bands
from plhpc.result import record_of

OUTCOMES = 20
CHECKED, DRAWS = 5, 2**16
MIXES = {
    "Gaussian": ["gaussian"],
    "Gaussian, ordinal, binary and Poisson": ["gaussian", "ordinal", "binary", "poisson"],
    "Binary": ["binary"],
}


def at_truth(families: list[str], subjects: int):
    """The model, its true values and a sample, which need no fit."""
    rng, prior = np.random.default_rng(1), design.covariance(OUTCOMES)
    frame, spec = design.draw(families, subjects, rng), design.model(families)
    # One quick fit reads the rows and describes them. Each outcome shares its columns.
    quick = plhpc.Mixed({"y0": "gaussian"}, fixed="t", random="1 + t")
    record = record_of(plhpc.fit(quick, frame, subject="id", time="t", partitions=1))
    like, sample = record.spec.layout.responses["y0"], record.blocks.sample(0)
    frame = frame.set_index("id").loc[[*map(int, record.blocks.subjects(0))]]
    responses = {}
    for name, family in zip(spec.outcomes, families, strict=True):
        counts = tuple(np.bincount(frame[name])) if family in ("ordinal", "binary") else ()
        moments = {"mean": frame[name].mean(), "deviation": frame[name].std()}
        levels = tuple(map(str, range(len(counts))))
        responses[name] = replace(like, outcome=name, levels=levels, counts=counts, **moments)
    sample = replace(sample, responses={name: frame[name].to_numpy(float) for name in responses})
    model = spec.bind(replace(record.spec.layout, responses=responses), record.spec.options)
    row = {effect: i for i, effect in enumerate(e for o in model.outcomes for e in o.effects)}
    sd, known = prior.diagonal() ** 0.5, {"t": 0.1, "0|1": -1.0, "1|2": 0.0, "2|3": 1.0}

    def truth(parameter) -> float:
        at = tuple(row[effect] for effect in parameter.effects)
        if at:
            return sd[at] if len(at) == 1 else prior[at] / sd[list(at)].prod()
        if parameter.kind == "intercept":
            return -1.0 * (spec.outcomes[parameter.outcome].family == "binary")
        return known.get(parameter.term, 1.0)

    return model, np.array([truth(parameter) for parameter in model.parameters]), sample


def sampling_errors(model, values, sample) -> np.ndarray:
    """The largest errors of the means, in standard errors, and of the standard errors."""
    some, worst = sample.take(np.arange(CHECKED)), []
    found, t = JointEffects(model, values, some), np.arange(design.VISITS)
    z = special.ndtri(stats.qmc.Sobol(2 * OUTCOMES, seed=1).random(DRAWS))
    for i in range(CHECKED):
        b = found.means[i] + z @ np.linalg.cholesky(found.covariances[i]).T
        logs = ((z**2).sum(axis=1) - (b @ np.linalg.inv(found.prior) * b).sum(axis=1)) / 2
        for m, y in enumerate(some.responses.values()):
            eta = b[:, [2 * m]] - 1 + (0.1 + b[:, [2 * m + 1]]) * t
            logs += special.log_expit((2 * y[some.subject == i] - 1) * eta).sum(axis=1)
        weights = special.softmax(logs)
        mean = weights @ b
        sd = (weights @ (b - mean) ** 2) ** 0.5
        worst.append(
            np.abs([(found.means[i] - mean) / sd, found.deviations[i] / sd - 1]).max(axis=1)
        )
    return np.max(worst, axis=0)


def main(subjects: int = 10_000) -> None:
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    print(hardware())
    print_row(["Outcomes", f"CPU seconds for {subjects:,} subjects"], header=True)
    for label, mix in MIXES.items():
        model, values, sample = at_truth(mix * (OUTCOMES // len(mix)), subjects)
        JointEffects(model, values, sample.take(np.arange(2)))  # loads the kernels
        start = time.process_time()
        for band in bands(model, sample):
            JointEffects(model, values, sample.take(band))
        print_row([label, f"{time.process_time() - start:.2f}"])
    means, errors = sampling_errors(model, values, sample)
    print(f"Largest error of a mean: {means:.4f} SE. Of a standard error: {errors:.2%}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
