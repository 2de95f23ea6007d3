"""Bahadur's estimating equations as they are defined, one subject and one term at a time.

The mean is x = (1, week, dose), leaving is (1, previous, dose), and the next response is
(1, previous, week, previous * week). A score is the complex-step derivative of a log-probability.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

FIXED, MODEL, PREDICT = "week + dose", "previous + dose", "previous * week"


def expit(eta):
    return 1 / (1 + np.exp(-eta))


@dataclass(frozen=True)
class Twin:
    visits: int
    correlation: str
    method: str
    cases: str
    correction: str

    def name(self, chosen):
        numbers = [visit + 1 for visit in chosen]
        if self.correlation == "exchangeable":
            return "rho(y)" if len(chosen) == 2 else f"rho{len(chosen)}(y)"
        if self.correlation == "toeplitz" and len(chosen) == 2:
            numbers = [chosen[1] - chosen[0]]
        return f"rho(y,{','.join(map(str, numbers))})"

    def probability(self, values, dose, responses):
        """Of `responses`, by visit, with all other visits summed out."""
        independent, residual = 1.0, {}
        for week, y in responses.items():
            mean = expit(values["y:Intercept"] + values["y:week"] * week + values["y:dose"] * dose)
            independent *= mean if y else 1 - mean
            residual[week] = (y - mean) / np.sqrt(mean * (1 - mean))
        sets = [s for n in range(2, len(responses) + 1) for s in combinations(responses, n)]
        terms = (values[self.name(s)] * np.prod([residual[week] for week in s]) for s in sets)
        return independent * (1 + sum(terms))

    def scores(self, values, dose, y):
        """All the equations of a subject whose missed responses are None."""
        own = [name for name in values if not name.startswith(("dropout", "predict"))]

        @cache
        def score_of(items):
            moved = ({**values, name: values[name] + 1e-30j} for name in own)
            return np.array(
                [np.log(self.probability(v, dose, dict(items)) + 0j).imag for v in moved]
            )

        def score(series, visits):
            return 1e30 * score_of(tuple((visit, series[visit]) for visit in visits))

        seen = [visit for visit in range(self.visits) if y[visit] is not None]
        weights, leaving = self._weights(values, dose, y)
        if self.correction in ("none", "ipw"):
            total = np.zeros(len(own)) + self._observed(score, y, seen, weights)
            return np.concatenate([total, *[leaving] * (self.correction == "ipw")])

        given = [self._expectation(values, score, y[: n + 1]) for n in seen]
        predicting = sum(
            (
                self._columns(y[n - 1], n) * (y[n] - self._next(values, y[n - 1], n))
                for n in seen[1:]
            ),
            np.zeros(4),
        )
        if self.correction == "expected":
            return np.concatenate([given[-1], predicting])
        total = given[0] + sum(weights[n] * (given[n] - given[n - 1]) for n in seen[1:])
        return np.concatenate([total, leaving, predicting])

    def _weights(self, values, dose, y):
        """R / π at each visit, and the score of the dropout model."""
        weights, score, staying = [float(each is not None) for each in y], np.zeros(3), 1.0
        if self.correction in ("ipw", "doubly-robust"):
            psi = [values[f"dropout(y):{name}"] for name in ("Intercept", "previous", "dose")]
            for visit in range(1, self.visits):
                if y[visit - 1] is not None:
                    columns = np.array([1, y[visit - 1], dose])
                    score += columns * ((y[visit] is None) - expit(columns @ psi))
                    staying *= 1 - expit(columns @ psi)
                    weights[visit] /= staying
        return weights, score

    def _groups(self):
        visits = range(self.visits)
        return [tuple(visits)] if self.method == "full" else list(combinations(visits, 2))

    def _observed(self, score, y, seen, weights):
        total = 0.0
        for group in self._groups():
            present = [visit for visit in group if visit in seen]
            if self.cases == "complete" and len(seen) == self.visits:
                total += weights[-1] * score(y, group)
            elif self.cases == "pairs" and len(present) == 2:
                total += weights[group[1]] * score(y, group)
            elif self.cases == "available":
                for n, visit in enumerate(present):
                    total += weights[visit] * (score(y, present[: n + 1]) - score(y, present[:n]))
        return total

    def _expectation(self, values, score, history):
        total = 0.0
        for future in product((0, 1), repeat=self.visits - len(history)):
            y, chance = (*history, *future), 1.0
            for visit in range(len(history), self.visits):
                one = self._next(values, y[visit - 1], visit)
                chance *= one if y[visit] else 1 - one
            total += chance * sum(score(y, group) for group in self._groups())
        return total

    def _columns(self, previous, week):
        return np.array([1, previous, week, previous * week])

    def _next(self, values, previous, week):
        names = ("Intercept", "previous", "week", "previous:week")
        return expit(self._columns(previous, week) @ [values[f"predict(y):{n}"] for n in names])
