"""Type III tests: each term of each outcome, averaged over the terms that contain it."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from plhpc.data.formulas.encoding import Encoder
from plhpc.data.formulas.expression import Node
from plhpc.design import Floats
from plhpc.errors import InputError
from plhpc.estimation.estimands import Anova
from plhpc.estimation.hypotheses import Contrasts, factors
from plhpc.estimation.multiplicity import METHODS, adjusted
from plhpc.result.marginal.averaging import joint_covariance
from plhpc.result.marginal.covariates import Covariates, rows_of
from plhpc.result.marginal.grid import chosen_outcomes
from plhpc.result.marginal.predictor import LinearPredictor
from plhpc.result.wald import statistic_columns
from plhpc.store.record import Record
from plhpc.store.spec import FitSpec
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import p_values
from plhpc.validation import suggest


def chosen_terms(spec: FitSpec, asked: Anova) -> dict[str, list[str]]:
    """List the terms to test by outcome, or raise InputError. No rows are read."""
    terms = {}
    for outcome in chosen_outcomes(spec, asked.outcomes):
        own = (spec.parameters[i] for i in LinearPredictor.of(spec, outcome).positions)
        terms[outcome] = list(dict.fromkeys(p.group for p in own if p.column))
    if not (known := [term for own in terms.values() for term in own]):
        raise InputError("The model has no covariates, and so no terms to test.")
    for term in asked.terms:
        if factors(term) not in map(factors, known):
            raise InputError(f'The model has no term "{term}". {suggest(term, known)}')
    wanted = set(map(factors, asked.terms or known))
    return {o: [term for term in own if factors(term) in wanted] for o, own in terms.items()}


def _centre(covariates: Covariates, encoder: Encoder, node: Node) -> Floats:
    """Give the (k,) value at which a factor stands while the terms inside it are tested."""
    if levels := encoder.levels.get(node.label):
        return np.full(len(levels), 1 / len(levels))
    if (whole := (encoder.formula.text, node.label)) in covariates.values:
        return covariates.typical(whole).mean(axis=1)
    if unknown := [name for name in node.columns if name not in covariates.values]:
        raise InputError(
            f'A type III test needs the mean of "{unknown[0]}", which the run keeps only within '
            "an interaction. Add its main effect to the model, or test terms with wald."
        )
    grid = np.array(list(product(*(covariates.typical(name)[0] for name in node.columns))))
    rows = rows_of(dict(zip(node.columns, grid.T, strict=True)), len(grid))
    return encoder.factor(node, rows).mean(axis=1)


def _restrictions(covariates: Covariates, encoder: Encoder, term: str) -> Floats:
    """Give (q, p) weights on the formula's columns, with a row for each column of the term."""
    nodes = {node.label: node for node in encoder.formula.factors}
    tested = [dict(parts) for _, group, parts in encoder.plan if factors(group) == factors(term)]
    inside = set(tested[0])
    containing = {
        j: dict(parts) for j, (_, _, parts) in enumerate(encoder.plan) if inside <= set(dict(parts))
    }
    others = {label for parts in containing.values() for label in parts} - inside
    centres = {label: _centre(covariates, encoder, nodes[label]) for label in others}
    contrasted = {label for label in inside if all(parts[label] for parts in tested)}

    def weight(own: Mapping[str, int], label: str, k: int) -> float:
        if label not in inside:
            return float(centres[label][k])
        return float(k == own[label]) - (k == 0 and label in contrasted)

    rows = np.zeros((len(tested), len(encoder.plan)))
    for (i, own), (j, parts) in product(enumerate(tested), containing.items()):
        rows[i, j] = np.prod([weight(own, label, k) for label, k in parts.items()])
    # Such a term stands in for the intercept, so its columns are compared with each other.
    is_cell_means = not contrasted and inside <= encoder.levels.keys()
    return rows[1:] - rows[0] if is_cell_means and not encoder.formula.intercept else rows


def _hypothesis(covariates: Covariates, predictor: LinearPredictor, term: str) -> Contrasts:
    """State that the term has no effect, at any threshold, in independent rows."""
    columns: dict[str, Floats] = {}
    for formula, names in predictor.formulas.items():
        encoder = covariates.encoders[formula]
        if factors(term) in map(factors, encoder.groups):
            rows = _restrictions(covariates, encoder, term)
            columns.update((name, x) for name, x in zip(names, rows.T, strict=True) if x.any())
    weights = predictor.weights(columns, len(rows))
    found = np.unique(weights.reshape(-1, weights.shape[2]), axis=0)
    used = found.any(axis=0)
    return Contrasts(predictor.positions[used], found[:, used])


def anova_table(record: Record, asked: Anova) -> Table:
    spec = record.spec
    tested: dict[tuple[str, str], Contrasts] = {}
    for outcome, terms in chosen_terms(spec, asked).items():
        covariates, predictor = Covariates.of(record, outcome), LinearPredictor.of(spec, outcome)
        tested |= {(outcome, term): _hypothesis(covariates, predictor, term) for term in terms}
    verdicts = [
        record.combinations(each).test(0.0, spec.parameters, spec.reference)
        for each in tested.values()
    ]
    data: dict[str, Any] = {
        "outcome": [outcome for outcome, _ in tested],
        "term": [term for _, term in tested],
        "df": [len(each.weights) for each in tested.values()],
        **{field: [getattr(each, field) for each in verdicts] for field in vars(verdicts[0])},
    }
    shown = [Column("Term", data["term"], numeric=False), *statistic_columns(data)]
    notes = [
        "A term within an interaction is averaged equally over the other factors' levels, and "
        "taken at the other numbers' means."
    ] * any(":" in parameter.group for parameter in spec.parameters)
    if np.isnan(data["p_value"]).any():
        notes.append(
            "A blank test has estimates on the boundary, or too few subjects for its restrictions."
        )
    if asked.adjust:
        data["p_adjusted"] = _by_term(record, list(tested.values()), data, asked)
        shown.append(Column("Adjusted p", p_values(data["p_adjusted"])))
        notes.append(f"Each term is adjusted over the outcomes by {METHODS[asked.adjust]}.")
    return Table(data, Display("Type III tests", shown, data["outcome"], notes))


def _by_term(
    record: Record, tested: list[Contrasts], data: Mapping[str, Any], asked: Anova
) -> Floats:
    assert asked.adjust is not None
    found = np.array(data["p_value"])
    for term in set(map(factors, data["term"])):
        rows = [i for i, each in enumerate(data["term"]) if factors(each) == term]
        covariance = partial(joint_covariance, record, [tested[i] for i in rows])
        found[rows] = adjusted(found[rows], asked.adjust, covariance, [data["df"][i] for i in rows])
    return found
