"""Search hard designs for a pair whose answer breaks the promise of `quadrature = "auto"`.

    python -m benchmarks.hard_designs [FIRST_SEED] [DESIGNS]

Each seed draws two families, 60 to 400 subjects with 2 to 30 uneven visits, deviations up to 8,
correlations up to 0.99, and counts and trials up to the thousands. The exact answer is the same
subfit taken to full convergence on a rule whose error is thousands of times smaller. In every
fourth design that rule is checked on a few subjects against one that shares no nodes with it: the
lattice for pairs with slopes, and 200 Gauss-Hermite points for the rest.
"""

import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import plhpc
from benchmarks.timing import hardware, print_row
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.design import Floats
from plhpc.estimation.block import Block
from plhpc.estimation.objective import Evaluation
from plhpc.estimation.subfit import fit_block
from plhpc.models.base import names_of
from plhpc.models.mixed.families.links import LINKS
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.objective import MixedObjective
from plhpc.options import FitOptions

FAMILIES = (
    *({"family": "ordinal", "link": link} for link in ("logit", "logit", "probit", "cloglog")),
    *({"family": "binary", "link": link} for link in ("logit", "probit", "cloglog")),
    *({"family": "binomial", "link": link} for link in ("logit", "probit", "cloglog")),
    *({"family": family} for family in ("poisson", "poisson", "negative-binomial", "gaussian")),
)
LARGEST_MEAN = 9_000.0
EXACT = 22.0
"""The log of the exact rule's relative error, negated."""
CHECKED = 8
"""Subjects on which the exact rule is compared with another."""


@dataclass(frozen=True)
class Design:
    seed: int
    model: plhpc.Mixed
    frame: pd.DataFrame
    description: str


@dataclass(frozen=True)
class Finding:
    design: Design
    status: str
    seconds: float
    """Of processor time, for each subject."""
    passes: int
    distance: float = 0.0
    """The largest gap from the exact estimate, in standard errors."""
    error_gap: float = 0.0
    """The largest relative gap from an exact standard error, sandwich or model-based."""
    rule_gap: float = 0.0
    """The largest gap between two rules in a subject's score, over the score's spread."""


@dataclass(frozen=True)
class Pass:
    objective: Any
    theta: Floats
    level: int
    loglik: float


def draw(seed: int) -> Design:
    rng = np.random.default_rng(seed)
    first = FAMILIES[rng.integers(len(FAMILIES) - 1)]  # two Gaussian outcomes need no integral
    families = first, FAMILIES[rng.integers(len(FAMILIES))]
    slopes = [(1, 1), (1, 1), (1, 1), (1, 0), (0, 1), (0, 0)][rng.integers(6)]
    subjects, most = int(60 * (400 / 60) ** rng.random()), int(rng.choice([3, 5, 8, 15, 30]))
    subject = np.repeat(np.arange(subjects), rng.integers(2, most + 1, subjects))
    # Follow-up is short for most, so that many slopes are barely seen and a few are sharp.
    t = rng.random(len(subject)) * rng.uniform(0.2, 1.0, subjects)[subject] * 2
    frame = pd.DataFrame({"id": subject, "t": t, "x": rng.normal(size=subjects)[subject]})

    loadings = rng.choice([0.0, 0.5, 0.9, 0.99], 2) ** 0.5 * rng.choice([-1, 1], 2)
    shared = rng.normal(size=(subjects, 1, 2))  # intercepts with intercepts, slopes with slopes
    z = loadings * shared + np.sqrt(1 - loadings**2) * rng.normal(size=(subjects, 2, 2))
    within = rng.choice([-0.9, 0.0, 0.0, 0.5, 0.99])
    z[..., 1] = within * z[..., 0] + math.sqrt(1 - within**2) * z[..., 1]
    sds = np.minimum(0.3 * 32 ** rng.random((2, 2)), 8.0) * np.column_stack([(1, 1), slopes])

    outcomes, words = {}, []
    for k, family in enumerate(families):
        shift = sds[k, 0] * z[subject, k, 0] + sds[k, 1] * z[subject, k, 1] * t
        eta = 0.5 * t - 0.4 * frame.x.to_numpy() + shift
        trials = int(10 * 300 ** rng.random())
        frame[f"y{k}"], shrunk = _respond(family, eta, trials, rng)
        outcomes[f"y{k}"] = family | {"random": "1 + t" if slopes[k] else "1"}
        name = " ".join(family.values())
        if family["family"] == "binomial":
            frame[f"n{k}"], outcomes[f"y{k}"]["trials"] = trials, f"n{k}"
            name += f" of {trials}"
        deviations = " and ".join(f"{shrunk * sd:.1f}" for sd in sds[k] if sd)
        words.append(f"{name} (sd {deviations})")
    between = max(loadings**2)
    words.append(f"cor {between:g} between and {within:g} within, {subjects} x 2 to {most} visits")
    return Design(seed, plhpc.Mixed(outcomes, fixed="t + x"), frame, ", ".join(words))


def _respond(
    family: dict[str, str], eta: Floats, trials: int, rng: np.random.Generator
) -> tuple[Any, float]:
    """Responses, and the factor by which eta was shrunk to keep counts within bounds."""
    if family["family"] == "gaussian":
        return eta + rng.normal(size=len(eta)) * rng.choice([0.1, 1.0]), 1.0
    if family["family"] == "binomial":
        return rng.binomial(trials, LINKS[family["link"]].cdf(eta)), 1.0
    if "link" not in family:
        top, shrunk = math.log(LARGEST_MEAN), min(1.0, 12 / eta.max())
        level = top - shrunk * eta.max()
        mean = np.exp(shrunk * eta + (level if rng.random() < 0.5 else min(level, 0.0)))
        extra = 1.0 if family["family"] == "poisson" else rng.gamma(3, 1 / 3, len(eta))
        return rng.poisson(mean * extra), shrunk
    noises = {"logit": rng.logistic, "probit": rng.normal, "cloglog": rng.gumbel}
    latent = eta - noises[family["link"]](size=len(eta))
    shares = [rng.uniform(0.5, 0.85)] if family["family"] == "binary" else [0.4, 0.7, 0.9]
    return np.digitize(latent, np.quantile(latent, shares)), 1.0


@contextmanager
def watching() -> Iterator[list[Pass]]:
    """Note every pass, in whichever order of the outcomes it is taken."""
    passes, evaluate = list[Pass](), MixedObjective.evaluate

    def noted(objective: Any, theta: Floats, level: int, scores: bool = False) -> Evaluation:
        found = evaluate(objective, theta, level, scores)
        passes.append(Pass(objective, theta, level, found.loglik))
        return found

    with patch.object(MixedObjective, "evaluate", noted):
        yield passes


def exact_block(objective: Any, start: Floats, names: list[str]) -> Block:
    fixed = {"suited": lambda: (objective, start), "precision": lambda _: EXACT}
    with patch.multiple(objective, finest=0, rivals=(), **fixed):
        return fit_block(objective, names)


def standard_errors(block: Block) -> Floats:
    """(2, r) by the sandwich, and from the information alone."""
    influence = block.scores @ block.inverse @ block.jacobian.T
    variances = np.einsum("ij,jk,ik->i", block.jacobian, block.inverse, block.jacobian)
    return np.sqrt([(influence**2).sum(axis=0), variances])


def rule_gap(model: Any, sample: Any, best: Pass) -> float:
    """Compare two rules on the subjects whose scores are the slowest to settle."""
    objective, pivots = model.objective(0, sample), best.objective._coordinates.pivots
    theta, own = best.theta.copy(), objective.likelihood.own
    if pivots:  # the lattice takes the effects in their own order
        root = objective.likelihood.factor(theta)[np.argsort(pivots)]
        theta[own:] = np.linalg.qr(root.T).R.T[np.tril_indices(len(root))]
    exact = objective.likelihood.evaluate(theta, EXACT, True).scores
    spread = exact.std(axis=0).clip(1e-3)
    rough = objective.likelihood.evaluate(theta, 8.0, True).scores
    hardest = np.argsort(np.abs((rough - exact) / spread).max(axis=1))[-CHECKED:]
    with patch("plhpc.models.mixed.integrated.factorises", return_value=False):
        other = model.objective(0, sample.take(hardest)).likelihood
        if not objective.likelihood.factorised:
            other = Integrated(other.observed, other.packed, points=200)
    found = other.evaluate(theta, 10.0, True).scores
    return float(np.abs((found - exact[hardest]) / spread).max())


def examine(design: Design) -> Finding:
    options = FitOptions()
    prepared = prepare(design.frame, DataOptions(subject="id"), design.model.requests(), options)
    model, sample = design.model.bind(prepared.layout, options), prepared.sample(0)
    model.compile()
    names, began = names_of(model, 0), time.process_time()
    with watching() as passes:
        block = fit_block(model.objective(0, sample), names)
    seconds = (time.process_time() - began) / sample.subjects
    finding = Finding(design, block.status, seconds, len(passes))
    if block.status == "failed":
        return replace(finding, status=f"failed: {block.message}")

    fine = [each for each in passes if each.level]
    highest = max(each.loglik for each in fine)
    best = next(each for each in reversed(fine) if each.loglik > highest - 0.01)
    exact = exact_block(best.objective, best.theta, names)
    if exact.status != block.status or (exact.boundary != block.boundary).any():
        return replace(finding, status=f"disputed: {exact.message}", distance=math.inf)
    errors, inner, checked = standard_errors(exact), ~exact.boundary, design.seed % 4 == 0
    return replace(
        finding,
        distance=np.abs((block.estimate - exact.estimate)[inner] / errors[0, inner]).max(),
        error_gap=np.abs(standard_errors(block)[:, inner] / errors[:, inner] - 1).max(),
        rule_gap=rule_gap(model, sample, best) if checked else 0.0,
    )


def show(found: Finding) -> None:
    figures = (
        f"{found.distance:.1g}",
        f"{found.error_gap:.2%}",
        f"{found.rule_gap:.0e}" * bool(found.rule_gap),
    )
    cost = f"{1e3 * found.seconds:.2f}", found.passes
    print_row([found.design.seed, *figures, *cost, found.design.description, found.status])
    sys.stdout.flush()


def main(first: int = 0, designs: int = 200) -> None:
    heads = "Seed", "Distance", "Errors", "Rules", "ms a subject", "Passes", "Design", "Status"
    print(hardware(), end="\n\n")
    print_row(heads, header=True)
    findings = []
    for seed in range(first, first + designs):
        findings.append(examine(draw(seed)))
        show(findings[-1])
    print("\nThe worst by distance, by errors, by rules and by time:\n")
    print_row(heads, header=True)
    for measure in ("distance", "error_gap", "rule_gap", "seconds"):
        show(max(findings, key=lambda found: getattr(found, measure)))
    print("", dict(Counter(found.status.partition(":")[0] for found in findings)), sep="\n")
    print(f"Median: {1e3 * np.median([found.seconds for found in findings]):.2f} ms a subject")
    if broken := [f.design.seed for f in findings if max(f.distance, f.error_gap) >= 0.01]:
        sys.exit(f"Outside the promise: seeds {broken}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
