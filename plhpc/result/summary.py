"""A fit at a glance: the equation, the data, the estimator and the estimates."""

from collections.abc import Iterable, Sequence

import numpy as np

from plhpc.result.effects import correlations_table
from plhpc.result.estimates import CORRELATIONS, estimates_table, is_association, reading_order
from plhpc.result.wald import job_tests_table
from plhpc.store.record import Record
from plhpc.tables import Table
from plhpc.tables.display import counted, listed
from plhpc.tables.markup import html_text
from plhpc.tables.terminal import labelled_lines, wrap

_MOST_CORRELATIONS = 45
_STRONGEST = 20
_MOST_FORMULAS = 6
_COMBINED = {"pooled": "pooled", "weighted": "weighted by precision"}
_COVARIANCES = {"sandwich": "sandwich (robust)", "model": "model-based"}


def estimator(record: Record) -> str:
    """The method in a few words, such as "pairwise, 5 partitions, averaged"."""
    spec, options = record.spec, record.spec.options
    words = ["full likelihood" if options.method == "full" or spec.is_likelihood else "pairwise"]
    if options.anchor:
        words.append(f"anchored on {' and '.join(options.anchor)}")
    if options.segments > 1:
        words.append(counted(options.segments, "segment"))
    if len(spec.partitions) > 1:
        by = f" by {options.partition_by}" if options.partition_by else ""
        words.append(counted(len(spec.partitions), "partition") + by)
    if len(spec.partitions) > 1 or options.combine == "weighted":
        words.append(_COMBINED.get(options.combine, "averaged"))
    if options.quadrature != "auto":
        words.append(counted(options.quadrature, "quadrature point"))
    return ", ".join(words)


def _formulas(record: Record) -> dict[str, str]:
    """Each role's commonest formula, and then the outcomes that have another."""
    by_role: dict[str, dict[str, list[str]]] = {}
    for response in record.spec.layout.responses.values():
        for role, terms in response.terms.items():
            shown = record.spec.model_spec.as_written(role, terms.formula)
            by_role.setdefault(role, {}).setdefault(shown or "1", []).append(response.outcome)
    found = {}
    for role, users in by_role.items():
        formulas = sorted(users, key=lambda formula: -len(users[formula]))
        parts = [f"{formula} for {listed(users[formula], 3)}" for formula in formulas]
        if sum(map(len, users.values())) == len(record.spec.layout.responses):
            parts = [*parts[1:], "otherwise " * (len(parts) > 1) + formulas[0]]
        if len(parts) > _MOST_FORMULAS:
            parts[_MOST_FORMULAS - 2 : -1] = [f"{len(parts) - _MOST_FORMULAS + 1} other formulas"]
        found[role.capitalize().replace("_", " ")] = "; ".join(parts)
    return found


def facts(record: Record) -> dict[str, str]:
    """What was fitted to what, and how it went, by label."""
    spec, kind = record.spec, str(record.spec.options.covariance)
    rows = sum(partition.rows for partition in spec.partitions)
    ending = "all converged" if len(record.receipts) > 1 else "converged"
    if held := sum(receipt.status == "boundary" for receipt in record.receipts):
        ending += f" ({held:,} on a boundary)" if len(record.receipts) > 1 else " on a boundary"
    errors = _COVARIANCES.get(kind, kind)
    if record.resampling is not None:
        failed = len(record.resampling.failures)
        errors += f", {counted(len(record.resampling.replicates), 'resample')}, {failed:,} failed"
    if spec.clusters:
        errors += f"; {counted(spec.clusters, 'cluster')} by {spec.options.cluster_by}"
    found = {
        **_formulas(record),
        "Data": f"{counted(spec.layout.subjects, 'subject')}, {counted(rows, 'row')}",
        "Method": f"{estimator(record)}; {counted(len(record.receipts), 'subfit')}, {ending}",
        "Standard errors": errors,
    }
    removed = spec.summary.get("removed", {})
    if steps := [f"{counted(count, 'row')} by {key}" for key, count in removed.items() if count]:
        found["Data"] += f"; left out: {', '.join(steps)}"
    if spec.choice:
        found["Choice"] = spec.reason_for_choice
    loglik = sum(receipt.loglik for receipt in record.receipts)
    # Averaged partitions each reach their own maximum, and the sum belongs to no one estimate.
    if np.isfinite(loglik) and (len(spec.partitions) == 1 or spec.options.combine == "pooled"):
        found["Log-likelihood" if spec.is_likelihood else "Log pseudo-likelihood"] = f"{loglik:.2f}"
    return {**found, **record.diagnostics.facts}


def brief_table(record: Record, where: str) -> Table:
    """Every outcome, but of many correlations only the strongest. `where` has the rest."""
    parameters, estimates = record.spec.parameters, record.average.estimates
    rows = reading_order(parameters)
    shared = [row for row in rows if is_association(parameters[row])]
    notes = [f"The covariances are in {where}."] if len(rows) < len(parameters) else []
    if len(shared) > _MOST_CORRELATIONS:
        ranked = [shared[i] for i in np.argsort(-np.abs(estimates[shared]), kind="stable")]
        kinds = dict.fromkeys(parameters[row].kind for row in shared)
        each = [[row for row in ranked if parameters[row].kind == kind] for kind in kinds]
        strongest = [row for own in each for row in own[: _STRONGEST // len(each)]]
        rows = rows[: -len(shared)] + strongest
        notes = [
            f"The {len(strongest)} strongest of {len(shared):,} correlations; see {where} for all."
        ]
    return estimates_table(record, rows, notes=notes)


def _residual_tables(record: Record) -> list[Table]:
    """With correlated residuals, show both matrices if they are small, and what they imply."""
    parameters = record.spec.parameters
    if not any(p.kind == "rho" and p.effects for p in parameters):  # Bahadur's rho has none
        return []
    from plhpc.result.implied import implied_tables

    small = sum(parameter.kind == "cor" for parameter in parameters) <= _MOST_CORRELATIONS
    matrices = [correlations_table(record, kind=kind) for kind in CORRELATIONS if small]
    return [*matrices, *implied_tables(record, _MOST_CORRELATIONS if small else _STRONGEST // 2)]


def _tables(record: Record, where: str, requested: Iterable[Table]) -> list[Table]:
    tests = [job_tests_table(record)] if record.spec.tests else []
    return [brief_table(record, where), *_residual_tables(record), *tests, *requested]


def text(
    record: Record,
    where: str,
    width: int = 80,
    warnings: Sequence[str] = (),
    requested: Iterable[Table] = (),
) -> str:
    """Write the summary for a terminal."""
    spec = record.spec
    parts = [
        wrap(spec.title, width),
        "\n".join(wrap(f"  {line}", width, " " * 6) for line in spec.equations),
        labelled_lines(facts(record), width),
        *(table.to_text(width=width).rstrip() for table in _tables(record, where, requested)),
        *(wrap(f"Warning: {warning}", width) for warning in warnings),
    ]
    return "\n\n".join(parts)


def html(
    record: Record, where: str, warnings: Sequence[str] = (), requested: Iterable[Table] = ()
) -> str:
    """Write the summary for a notebook."""
    lines = [f"<b>{label}:</b> {html_text(fact)}" for label, fact in facts(record).items()]
    equations = "\n".join(map(html_text, record.spec.equations))
    parts = [
        f"<h4>{html_text(record.spec.title)}</h4>",
        *(f"<p><b>Warning:</b> {html_text(warning)}</p>" for warning in warnings),
        f'<pre style="white-space:pre-wrap">{equations}</pre>',
        f"<p>{'<br>'.join(lines)}</p>",
        *(table.to_html() for table in _tables(record, where, requested)),
    ]
    return "\n".join(parts)
