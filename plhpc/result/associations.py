"""How the event, or an outcome measured once, goes with each random effect."""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.estimation.correlation import Correlations
from plhpc.estimation.inference import f_tail, interval
from plhpc.parameters import quoted
from plhpc.result.estimates import inference
from plhpc.store.record import Record
from plhpc.tables import Column, Display, Table
from plhpc.tables.display import format_numbers, limits, listed, p_values
from plhpc.validation import suggest

_COLLINEAR = 1e-4  # the least eigenvalue of the correlations among the effects


def associations_table(
    record: Record, outcome: str | None = None, effects: Sequence[str] = (), level: float = 0.95
) -> Table:
    """The regression of a normal score on standardised effects: on each alone, and on all."""
    name = _chosen(record, outcome)
    found = Correlations.of(record.spec.parameters, record.average.estimates)
    others = [effect for effect in found.effects if effect != quoted(name)]
    if not others:
        raise InputError(f'This model has no other outcome for "{name}" to be associated with.')
    for effect in effects:
        if effect not in others:
            raise InputError(
                f'There is no random effect "{effect}". {suggest(str(effect), others)}'
            )
    chosen = list(dict.fromkeys(effects)) or others
    rows = [found.effects.index(effect) for effect in (*chosen, quoted(name))]
    positions, alone = found.positions[np.ix_(rows, rows)], inference(record, level)
    own = positions[-1, :-1]

    slopes, errors, df, note = _adjusted(record, positions, found.matrix[np.ix_(rows, rows)])
    low, high = interval(slopes, errors, np.asarray(df), "identity", level)
    data = {
        "effect": chosen,
        "correlation": alone.estimate[own],
        "correlation_low": alone.ci_low[own],
        "correlation_high": alone.ci_high[own],
        "estimate": slopes,
        "std_error": errors,
        "ci_low": low,
        "ci_high": high,
        "p_value": (p := f_tail((slopes / errors) ** 2, 1, df)),
    }
    shown = [
        Column("Effect", chosen, numeric=False),
        Column("Correlation", format_numbers(alone.estimate[own], alone.std_error[own])),
        Column("SE", format_numbers(alone.std_error[own]), minor=True),
        Column("Adjusted", format_numbers(slopes, errors)),
        *limits(low, high, errors, level),
        Column("p", p_values(p)),
    ]
    meaning = "Adjusted: the rise in the normal score for one standard deviation of the effect, "
    meaning += "with the others here held fixed."
    if record.spec.layout.responses[name].event:
        meaning += " A high score is an early event."
    return Table(data, Display(f"Associations with {name}", shown, notes=[meaning, note]))


def _chosen(record: Record, outcome: str | None) -> str:
    responses = record.spec.layout.responses
    once = [name for name, response in responses.items() if response.once]
    if not once:
        raise InputError("This model has no event, and no outcome that is measured once.")
    if outcome is None:
        return next((name for name in once if responses[name].event), once[0])
    if outcome not in once:
        raise InputError(f"outcome should be the event or one measured once: {listed(once)}.")
    return outcome


def _adjusted(
    record: Record, positions: Integers, matrix: Floats
) -> tuple[Floats, Floats, float, str]:
    """Slopes (q,) of the last variable on the rest, their errors, degrees of freedom, and a note.

    An effect with no variance has no slope, and a correlation on its boundary counts as known.
    """
    slopes, errors = np.full((2, len(matrix) - 1), np.nan)
    kept = np.flatnonzero(~np.isnan(matrix[-1]))
    positions, matrix = positions[np.ix_(kept, kept)], matrix[np.ix_(kept, kept)]
    if len(kept) < 2 or not np.linalg.eigvalsh(np.nan_to_num(matrix[:-1, :-1]))[0] > _COLLINEAR:
        note = "These effects are collinear as estimated, so none can be adjusted for the rest. "
        return slopes, errors, np.inf, f"{note}Name fewer in effects."
    inverse = np.linalg.inv(matrix[:-1, :-1])
    beta = inverse @ matrix[-1, :-1]

    # The slopes solve [R c] (-beta, 1) = 0, so a change E in [R c] moves them by R⁻¹E(-beta, 1).
    a, b = np.tril_indices(len(matrix), -1)
    padded, contrast = np.pad(inverse, ((0, 0), (0, 1))), np.append(-beta, 1.0)
    derivative = padded[:, a] * contrast[b] + padded[:, b] * contrast[a]
    covariance = np.nan_to_num(record.covariance(positions[a, b].tolist()))
    variances = np.sum((derivative @ covariance) * derivative, axis=1)
    slopes[kept[:-1]], errors[kept[:-1]] = beta, np.sqrt(np.where(variances > 0, variances, np.nan))
    explained = beta @ matrix[-1, :-1]
    note = f"Together they explain {explained:.0%} of the score's variance."
    if explained > 1:
        note += " More than all is impossible, so the estimates are rough. Name fewer in effects."
    return slopes, errors, float(record.spec.reference.df[positions[a, b]].min()), note
