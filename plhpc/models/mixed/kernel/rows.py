"""One outcome's rows at one value of its random effects."""

from typing import Any

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.lanes import Lanes, fill
from plhpc.models.compiled.tables import Table, call, shifted
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.kernel.records import DESIGN, OFFSET, PRESENT, RESPONSE
from plhpc.models.mixed.kernel.state import LaneBatch


@part
def predict(batch: LaneBatch, theta: Any) -> None:
    """Set what does not depend on the random effects."""
    for m in range(len(batch.outcomes)):
        o = batch.outcomes[m]
        for t in range(batch.starts[m], batch.starts[m + 1]):
            row = batch.rows[t]
            eta, tau = row[OFFSET], fill(0.0)
            for i in range(o.p):
                eta += theta[o.parameter + i] * row[DESIGN + o.q + i]
                if o.shaped:
                    tau += theta[o.parameter + i] * row[DESIGN + o.q + o.p + i]
            batch.base[t], batch.terms[t, f.TAU] = eta, tau
            batch.terms[t, f.PRESENT], batch.terms[t, f.Y] = row[PRESENT], row[RESPONSE]
        first, last = batch.starts[m], batch.starts[m + 1]
        call(o.density, (shifted(batch.terms, first), last - first, o.shaped, f.PREPARE))


@inline
def loading(batch: LaneBatch, m: int, t: int, k: int) -> Lanes:
    """The derivative of row t's eta in z[k]."""
    o = batch.outcomes[m]
    value = fill(0.0)
    for a in range(o.q):
        value += batch.rows[t, DESIGN + a] * batch.factor[o.effect + a, k]
    return value


@part
def condition(batch: LaneBatch, m: int, z: Table, order: int, d1: Table, d2: Table) -> Lanes:
    """Outcome m's log density at b = L z, with its derivatives in b: (q,) and (q × q,)."""
    o = batch.outcomes[m]
    q, rows, terms = o.q, batch.rows, batch.terms
    first, last = batch.starts[m], batch.starts[m + 1]
    for a in range(q):
        effect = fill(0.0)
        for k in range(o.effect + a + 1):
            effect += batch.factor[o.effect + a, k] * z[k]
        for t in range(first, last):
            before = terms[t, f.ETA] if a else batch.base[t]
            terms[t, f.ETA] = before + effect * rows[t, DESIGN + a]
    value = call(o.density, (shifted(terms, first), last - first, o.shaped, order))
    for a in range(q):
        slope = fill(0.0)
        for t in range(first, last):
            slope += rows[t, DESIGN + a] * terms[t, f.D_ETA]
        d1[a] = slope
        for b in range(a + 1):
            curve = fill(0.0)
            for t in range(first, last):
                curve += rows[t, DESIGN + a] * rows[t, DESIGN + b] * terms[t, f.D_ETA2]
            d2[a * q + b] = d2[b * q + a] = curve
    return value
