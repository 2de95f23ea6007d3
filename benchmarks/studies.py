"""Made-up data for the benchmarks, drawn without plhpc's simulator."""

import numpy as np
import pandas as pd

DIABETES_SUBJECTS = 2259
COVARIATES = ("time", "duration", "gender", "insulin")


def diabetes(subjects: int = DIABETES_SUBJECTS) -> pd.DataFrame:
    """Like the ordinal paper's study, at about its estimates: two visits and four covariates.

    `ldl` has four levels and `hba1c` three. `high_ldl` and `high_hba1c` are binary versions.
    Duration is continuous, so no two subjects are alike.
    """
    rng = np.random.default_rng(2259)
    subject = np.repeat(np.arange(subjects), 2)
    frame = pd.DataFrame({"id": subject, "time": np.tile([0, 1], subjects)})
    frame["duration"] = rng.lognormal(-0.6, 0.8, subjects)[subject]
    frame["gender"] = rng.integers(0, 2, subjects)[subject]
    frame["insulin"] = rng.binomial(1, 0.2, len(frame))
    effects = rng.multivariate_normal([0, 0], [[3.43, 0.47], [0.47, 3.70]], subjects)[subject]
    slopes = np.array([[-1.03, -0.21, -0.50, -0.85], [-1.07, 0.53, 0.18, 1.10]])
    latent = frame[list(COVARIATES)].to_numpy() @ slopes.T + effects
    latent += rng.logistic(size=latent.shape)
    frame["ldl"] = np.digitize(latent[:, 0], [-1.08, 0.16, 1.26])
    frame["hba1c"] = np.digitize(latent[:, 1], [0.90, 3.20])
    return frame.assign(high_ldl=frame.ldl.clip(0, 1), high_hba1c=frame.hba1c.clip(0, 1))


def trends(subjects: int, outcomes: int, visits: int = 6) -> pd.DataFrame:
    """Gaussian `y0`, `y1`, ... and ordinal `o0`, `o1`, ... with random intercepts and slopes."""
    rng = np.random.default_rng(outcomes)
    subject = np.repeat(np.arange(subjects), visits)
    time = np.tile(np.arange(visits), subjects) + rng.uniform(-0.3, 0.3, len(subject))
    columns = {"id": subject, "time": time, "age": rng.normal(size=subjects)[subject]}
    correlation = 0.3 + 0.7 * np.eye(2 * outcomes)
    effects = rng.multivariate_normal(np.zeros(2 * outcomes), correlation, subjects)[subject]
    for k in range(outcomes):
        mean = effects[:, 2 * k] + (0.2 + 0.3 * effects[:, 2 * k + 1]) * time + 0.3 * columns["age"]
        columns[f"y{k}"] = mean + rng.normal(size=len(mean))
        columns[f"o{k}"] = np.digitize(mean + rng.logistic(size=len(mean)), [-1.0, 0.5, 2.0])
    return pd.DataFrame(columns)
