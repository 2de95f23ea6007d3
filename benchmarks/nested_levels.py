"""How often the ratio, score and adjusted tests of pairwise fits reject a true hypothesis at 5%.

    python -m benchmarks.nested_levels [REPLICATES] [DESIGN ...]

Two arms are seen at four visits, and do not differ. The nested tests drop `arm` and `arm:time` from
every outcome. The adjusted tests compare the arms at each visit after the first, on the link scale,
and count a replicate if any comparison rejects.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import plhpc
from plhpc.estimation.multiplicity import adjusted

VISITS, LEVEL = 4, 0.05


@dataclass(frozen=True)
class Design:
    """Outcomes whose random intercepts are correlated at 0.6."""

    families: tuple[str, ...]
    subjects: int
    misspecified: bool = False
    """Whether errors are skewed, and subjects have slopes that the model leaves out."""
    sites: int = 0
    """If any, the arms are given to whole sites, which differ, and errors are clustered by them."""
    adds_slopes: bool = False
    """Whether the hypothesis is instead that there are no random slopes."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        count = len(self.families)
        subject = np.arange(self.subjects).repeat(VISITS)
        site, time = subject % (self.sites or 2), np.tile(np.arange(VISITS), self.subjects)
        effects = rng.multivariate_normal(np.zeros(count), 0.6 + 0.4 * np.eye(count), self.subjects)
        latent = 1.5 * effects[subject] + 0.2 * time[:, None]
        if self.sites:
            latent += rng.normal(0, 0.7, (self.sites, count))[site]
        if self.misspecified:
            latent += rng.normal(0, 0.6, (self.subjects, count))[subject] * time[:, None]
        frame = pd.DataFrame({"id": subject, "site": site, "arm": site % 2, "time": time})
        for k, family in enumerate(self.families):
            if family == "gaussian":
                noise = rng.exponential if self.misspecified else rng.standard_normal
                frame[f"y{k}"] = latent[:, k] + noise(size=len(frame))
            else:
                cuts = [0.0] if family == "binary" else [-1.0, 1.0]
                frame[f"y{k}"] = np.digitize(latent[:, k] + rng.logistic(size=len(frame)), cuts)
        return frame

    def p_values(self, frame: pd.DataFrame) -> dict[str, float]:
        outcomes = {f"y{k}": family for k, family in enumerate(self.families)}
        formulas = (
            {"fixed": "time", "random": "time"} if self.adds_slopes else {"fixed": "arm * time"}
        )
        models = plhpc.Mixed(outcomes, fixed="time"), plhpc.Mixed(outcomes, **formulas)
        smaller, larger = (
            plhpc.fit(model, frame, subject="id", cluster_by="site" if self.sites else None)
            for model in models
        )
        ratio = plhpc.ratio_test(smaller, larger)
        gain = 2 * (larger.subfits.loglik.sum() - smaller.subfits.loglik.sum())
        found = {"ratio": ratio.p_value, "ratio as chi-squared": stats.chi2.sf(gain, ratio.df)}
        if self.adds_slopes:
            return found
        at = {"time": range(1, VISITS)}
        table = larger.differences("arm", at=at, scale="link", adjust="max").frame
        plain = table.p_value.to_numpy()
        return found | {
            "score": plhpc.score_test(smaller, models[1]).p_value,
            "unadjusted": plain.min(),
            "holm": adjusted(plain, "holm").min(),
            "fdr": adjusted(plain, "fdr").min(),
            "max": table.p_adjusted.min(),
        }


GAUSSIAN = ("gaussian",) * 3
DESIGNS = {
    "families": Design(("ordinal", "binary", "gaussian"), 200),
    "misspecified": Design(GAUSSIAN, 200, misspecified=True),
    "few": Design(GAUSSIAN, 30),
    "sites": Design(GAUSSIAN, 300, sites=30),
    "slopes": Design(GAUSSIAN, 200, adds_slopes=True),
}


def main(replicates: int, names: list[str]) -> None:
    warnings.simplefilter("ignore", plhpc.PlhpcWarning)
    print(f"Monte Carlo error at 5%: {np.sqrt(LEVEL * (1 - LEVEL) / replicates):.1%}")
    for name in names:
        found, failed = defaultdict(list), 0
        for replicate in range(replicates):
            frame = DESIGNS[name].draw(np.random.default_rng(replicate))
            try:
                for test, p_value in DESIGNS[name].p_values(frame).items():
                    found[test].append(p_value)
            except plhpc.FitError:
                failed += 1
        rates = ", ".join(f"{test} {np.mean(np.less(p, LEVEL)):.1%}" for test, p in found.items())
        blank = np.isnan(list(found.values())).any(axis=0).sum()
        print(f"{name}: {rates}; {failed} failed, {blank} without a test", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500, sys.argv[2:] or list(DESIGNS))
