"""The likelihood of normal scores, with any outcomes that the kernel integrates after them."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.objective import Evaluation
from plhpc.models.mixed.conditional import Conditional, integrator_of, marks_of_own
from plhpc.models.mixed.families.once import Limits, Once
from plhpc.models.mixed.likelihood import Likelihood, Observed, lower_triangle
from plhpc.models.mixed.normal_scores.nodes import Guide, Nodes, lay_nodes, point_counts

_NUMBERS = 2**20  # in the largest array, for the subjects that are taken together
_NARROWEST = 1e-3  # the least variance that a guide believes

Each = tuple[Floats, Floats, Floats]
"""Log-likelihoods (n,), scores (n, k) and informations (n, k, k)."""


def likelihood_of(observed: Sequence[Observed], subjects: int) -> Likelihood:
    """Outcomes measured once must come first, and Gaussian ones last."""
    if observed[-1].outcome.closed_form:
        return Conditional(observed, subjects, integrator=Scored)
    return Unconditional(observed, subjects)


class Scored:
    """An `Integrator` of r normal scores, and of the e effects of the outcomes after them."""

    def __init__(self, observed: Sequence[Observed], subjects: int, points: int = 0) -> None:
        self._once = [(o.outcome, o) for o in observed if isinstance(o.outcome, Once)]
        self._later, self.subjects = observed[len(self._once) :], subjects
        self.dimension = sum(item.rows.random.shape[1] for item in observed)
        r = len(self._once)
        self._exact = np.zeros((r, subjects), dtype=bool)
        for exact, (outcome, item) in zip(self._exact, self._once, strict=True):
            exact[item.subject] = outcome.exact(item.rows)
        self._holders = [  # a slice is the faster index
            slice(None) if len(item.subject) == subjects else item.subject for _, item in self._once
        ]
        self._effects = np.zeros((subjects, self.dimension))

        # Where the variables of `lay_nodes`, and of the kernel, stand among the k parameters.
        is_own, (rows, columns) = marks_of_own(observed), lower_triangle(self.dimension)
        ends = np.cumsum([0, *(1 + item.rows.location.shape[1] for _, item in self._once)])
        self._own = [slice(ends[k] + 1, ends[k + 1]) for k in range(r)]
        entries, self._size = len(is_own) + np.arange(len(rows)), len(is_own) + len(rows)
        self._of_kernel = slice(ends[-1], len(is_own))
        self._kernel_means = np.flatnonzero(~is_own[self._of_kernel])
        self._later_means = 3 * r + np.count_nonzero(rows < r) + self._kernel_means
        self._plain = np.concatenate(
            [
                *(ends[:-1], entries[rows < r]),
                *(np.arange(ends[-1], len(is_own)), entries[columns >= r]),
                entries[(rows >= r) & (columns < r)],
            ]
        )

    def effects(self) -> Floats:
        """(n, r + e) posterior means of z at the last evaluation."""
        return self._effects

    def each(self, own: Floats, means: Floats, factors: Floats, precision: float) -> Each | None:
        n, r = self.subjects, len(self._once)
        local, limits = np.empty((2 * r, n)), list[Limits]()
        local[0::2], local[1::2] = -math.inf, math.inf  # for a subject that lacks the outcome
        for k, (outcome, item) in enumerate(self._once):
            limits.append(found := outcome.limits(item.rows, own[self._own[k]]))
            local[2 * k : 2 * k + 2, item.subject] = found.low.value, found.high.value
        ordered = np.where(self._exact, np.isfinite(local[1::2]), local[0::2] < local[1::2])
        if not (ordered.all() and (factors[:, range(r), range(r)] > 0).all()):
            return None
        local = np.vstack([local, means[:, :r].T, factors[:, *lower_triangle(r)].T])

        counts = point_counts(r, not self._later, precision)
        numbers = math.prod(filter(None, counts)) * (2 * r + len(self._plain)) ** 2
        parts = []
        for some in np.array_split(np.arange(n), min(n, 1 + n * numbers // _NUMBERS)):
            law = own[self._of_kernel], means[some], factors[some], precision
            if (guide := self._guide(some, *law)) is None:
                return None
            nodes = lay_nodes(local[:, some], self._exact[:, some], guide, counts, precision)
            if (part := self._sum(some, nodes, *law)) is None:
                return None
            parts.append(part)
        logliks, gradients, hessians = map(np.concatenate, zip(*parts, strict=True))
        of_means = np.hstack([gradients[:, 2 * r : 3 * r], gradients[:, self._later_means]])
        self._effects = np.einsum("ni,nij->nj", of_means, factors)  # by Stein's identity
        return self._in_own_parameters(limits, logliks, gradients, hessians)

    def _guide(
        self, some: Integers, own: Floats, means: Floats, factors: Floats, precision: float
    ) -> Guide | None:
        """Guide the nodes by the later outcomes' slope and curvature in their effects' mean."""
        r, at = len(self._once), self._kernel_means
        if not self._later:
            return Guide(np.zeros((len(some), r)), np.broadcast_to(np.eye(r), (len(some), r, r)))
        root = np.linalg.qr(factors[:, r:].swapaxes(1, 2), mode="reduced").R.swapaxes(1, 2)
        kernel = integrator_of([_repeated(item, some) for item in self._later], len(some))
        if (found := kernel.each(own, means[:, r:], root, max(precision / 2, 7.0))) is None:
            return None
        loadings = factors[:, r:, :r]
        learnt = loadings.swapaxes(1, 2) @ found[2][:, at[:, None], at] @ loadings
        shares, axes = np.linalg.eigh(learnt)
        covariance = (axes * (1 - shares[:, None]).clip(_NARROWEST, 1)) @ axes.swapaxes(1, 2)
        mean = np.einsum("ne,ner->nr", found[1][:, at], loadings)
        return Guide(mean, np.linalg.cholesky(covariance).astype(float, copy=False))

    def _sum(
        self,
        some: Integers,
        nodes: Nodes,
        own: Floats,
        means: Floats,
        factors: Floats,
        precision: float,
    ) -> Each | None:
        """Log-likelihoods with their gradients and Hessians, in the limits and then `_plain`."""
        r, weight, subject = len(self._once), nodes.log_weight, nodes.subject
        value, gradient, hessian = weight.value, weight.gradient.T, weight.hessian.T
        if self._later:
            z = np.column_stack([each.value for each in nodes.z])
            loadings = factors[subject, r:, :r]
            given = means[subject, r:] + np.einsum("ner,nr->ne", loadings, z)
            rows = [_repeated(item, some[subject]) for item in self._later]
            kernel = integrator_of(rows, len(subject))
            if (found := kernel.each(own, given, factors[subject, r:, r:], precision)) is None:
                return None
            value, gradient, hessian = _with_kernel(nodes, loadings, self._kernel_means, found)
        if len(subject) > len(some):
            firsts = np.flatnonzero(np.diff(subject, prepend=-1))
            total = np.logaddexp.reduceat(value, firsts)
            shares = np.exp(value - total[subject])[:, None]
            mean = np.add.reduceat(shares * gradient, firsts)
            centred = gradient - mean[subject]
            hessian = hessian + centred[:, :, None] * centred[:, None]
            return total, mean, np.add.reduceat(shares[:, None] * hessian, firsts)
        return value, gradient, hessian

    def _in_own_parameters(
        self, limits: Sequence[Limits], logliks: Floats, gradients: Floats, hessians: Floats
    ) -> Each:
        r = len(limits)
        jacobian = np.zeros((*gradients.shape, self._size))
        jacobian[:, 2 * r + np.arange(len(self._plain)), self._plain] = 1.0
        parts = list(enumerate(zip(limits, self._own, self._holders, strict=True)))
        for k, (found, own, rows) in parts:
            jacobian[rows, 2 * k, own] = found.low.gradient.T
            jacobian[rows, 2 * k + 1, own] = found.high.gradient.T
        scores = np.einsum("na,nak->nk", gradients, jacobian)
        information = jacobian.swapaxes(1, 2) @ (-hessians @ jacobian)
        for k, (found, own, rows) in parts:
            by_low, by_high = gradients[rows, 2 * k : 2 * k + 2].T
            curvature = by_low * found.low.hessian + by_high * found.high.hessian
            logliks[rows] += found.log_slope.value
            scores[rows, own] += found.log_slope.gradient.T
            information[rows, own, own] -= (curvature + found.log_slope.hessian).T
        return logliks, scores, information


def _with_kernel(nodes: Nodes, loadings: Floats, means: Integers, kernel: Each) -> Each:
    """Add the kernel's part to each node's log weight, with its gradient and Hessian.

    The variables are the nodes' own, the kernel's, and the (N, e, r) `loadings` by which the
    scores' z move the kernel's `means`.
    """
    logliks, scores, information = kernel
    (count, e, r), first, second = loadings.shape, len(nodes.log_weight.gradient), scores.shape[1]
    places = first + second + np.arange(e * r).reshape(e, r)
    jacobian = np.zeros((count, second, first + second + e * r))
    jacobian[:, np.arange(second), first + np.arange(second)] = 1.0
    for k, z in enumerate(nodes.z):
        jacobian[:, means, :first] += loadings[:, :, k, None] * z.gradient.T[:, None]
        jacobian[:, means, places[:, k]] = z.value[:, None]
    gradient = np.einsum("na,nak->nk", scores, jacobian)
    hessian = jacobian.swapaxes(1, 2) @ (-information @ jacobian)
    gradient[:, :first] += nodes.log_weight.gradient.T
    hessian[:, :first, :first] += nodes.log_weight.hessian.T
    for k, z in enumerate(nodes.z):
        pull = (scores[:, means] * loadings[:, :, k]).sum(axis=1)
        across = scores[:, means, None] * z.gradient.T[:, None]
        hessian[:, :first, :first] += (pull * z.hessian).T
        hessian[:, places[:, k], :first] += across
        hessian[:, :first, places[:, k]] += across.swapaxes(1, 2)
    return nodes.log_weight.value + logliks, gradient, hessian


def _repeated(item: Observed, subjects: Integers) -> Observed:
    """The rows of these subjects, renumbered in the order given. One named twice becomes two."""
    starts, ends = np.searchsorted(item.subject, [subjects, subjects + 1])
    owner = np.repeat(np.arange(len(subjects)), ends - starts)
    kept = np.arange(len(owner)) + (ends - np.cumsum(ends - starts))[owner]
    columns = {field.name: getattr(item.rows, field.name) for field in fields(item.rows)}
    rows = replace(item.rows, **{k: v[kept] for k, v in columns.items() if v is not None})
    return replace(item, subject=owner, rows=rows)


class Unconditional(Likelihood):
    """With no Gaussian outcome, all subjects' effects have the same law."""

    def __init__(self, observed: Sequence[Observed], subjects: int) -> None:
        super().__init__(observed)
        self._subjects, self._is_own = subjects, marks_of_own(observed)
        self._kept = np.append(self._is_own, [True] * len(lower_triangle(self.dimension)[0]))
        count = min(subjects, 1 + subjects * len(self._kept) ** 2 // _NUMBERS)
        self._bands = [
            Scored([_repeated(item, some) for item in observed], len(some))
            for some in np.array_split(np.arange(subjects), count)
        ]

    def effects(self) -> Floats:
        return np.concatenate([band.effects() for band in self._bands])

    def evaluate(self, theta: Floats, precision: float, scores: bool = False) -> Evaluation:
        own, size, kept = np.zeros(len(self._is_own)), len(theta), self._kept
        own[self._is_own] = theta[: self.own]
        loglik, parts, information = 0.0, list[Floats](), np.zeros((size, size))
        with np.errstate(all="ignore"):  # an overflow means a point outside the parameter space
            for band in self._bands:
                means = np.zeros((band.subjects, self.dimension))
                found = band.each(own, means, means[..., None] + self.factor(theta), precision)
                if found is None:
                    loglik = -math.inf
                    break
                loglik, parts = loglik + found[0].sum(), [*parts, found[1][:, kept]]
                information += found[2].sum(axis=0)[kept][:, kept]
        if not math.isfinite(loglik + information.sum()):
            loglik, parts = -math.inf, [np.zeros((self._subjects, size))]
            information[:] = 0.0
        each = np.concatenate(parts)
        return Evaluation(loglik, each.sum(axis=0), information, each if scores else None)
