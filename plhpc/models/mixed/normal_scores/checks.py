"""What a model with an event, or with an outcome measured once, asks of its job and its data."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, StrictFloat

from plhpc.design import DataSummary, Floats, Sample
from plhpc.errors import InputError
from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.event import Event
from plhpc.models.mixed.families.once import ONCE
from plhpc.models.mixed.limits import MOST_NUMERICAL_EFFECTS
from plhpc.options import FitOptions
from plhpc.tables.display import listed

MOST_KNOTS = 50
MOST_SCORES = 3
"""In one subfit: a pair, and the event."""

_EVENTS_AN_INTERVAL, _MOST_INTERVALS = 25, 8  # by default


def _increasing(knots: tuple[float, ...]) -> tuple[float, ...]:
    if not (np.diff([0.0, *knots, math.inf]) > 0).all():
        raise ValueError("should be positive times in increasing order, as in [2, 4, 6].")
    return knots


Knots = Annotated[
    tuple[StrictFloat, ...], Field(max_length=MOST_KNOTS), AfterValidator(_increasing)
]


def check_keys(
    family: str, once: bool, status: str | None, random: str | None, levels: Sequence[Any] | None
) -> None:
    """Raise ValueError where one outcome's keys do not go together."""
    if family == "event" and status is None:
        raise ValueError('an event needs status = "...", a column with 1 for it and 0 if censored.')
    if family == "event" and levels is not None and (len(levels) != 2 or levels[0] == levels[1]):
        raise ValueError("levels should list the status for censoring, and then that for an event.")
    if once and family not in ("event", *ONCE):
        raise ValueError(f'"once" does not apply to the {family} family.')
    if once and random is not None:
        raise ValueError('"random" does not apply to an outcome that a subject has once.')


def check_events(events: Sequence[str]) -> None:
    if len(events) > 1:
        raise InputError(
            f"A model may have one event, but this has {listed(events)}. Competing risks are not "
            "offered. Fit each event in a job of its own."
        )


def check_options(once: Sequence[str], residual: str, options: FitOptions) -> None:
    """Refuse the estimators that cannot take these outcomes."""
    if once and residual != "independent":
        raise InputError(
            f'A model with "{once[0]}", which a subject has once, needs residual = "independent".'
        )
    if once and options.segments > 1:
        raise InputError(f'segments cuts series, but a subject has "{once[0]}" once. Remove it.')
    if once and options.quadrature != "auto":
        raise InputError(
            f'A model with "{once[0]}", which a subject has once, needs quadrature = "auto".'
        )


def check_subfit(group: Sequence[Outcome], options: FitOptions) -> None:
    """Every normal score but one multiplies the nodes, as a numerical dimension would."""
    once = [outcome.name for outcome in group if outcome.response.once]
    effects = sum(o.random.size for o in group if not (o.closed_form or o.response.once))
    if len(once) > (most := min(MOST_SCORES, MOST_NUMERICAL_EFFECTS + 1 - effects)):
        remedy = 'Use method = "pairwise".' if options.method == "full" else "Use fewer anchors."
        raise InputError(
            f"One subfit would hold {len(once)} outcomes that a subject has once: {listed(once)}. "
            f"Beside its other outcomes, the limit is {most}. {remedy}"
        )


class EventTimes:
    """Gathers the times of a model's events, if it has any, from one sample after another."""

    def __init__(self, layout: DataSummary) -> None:
        self._response = next((each for each in layout.responses.values() if each.event), None)
        self._placeholders = layout.placeholders
        self._times: list[Floats] = []

    def note(self, sample: Sample) -> Sample:
        """Look at a sample, and pass it on."""
        if self._response is not None:
            times = sample.responses[self._response.outcome][sample.usable(self._response)]
            self._times.append(times)
        return sample

    def facts(self, given: Mapping[str, Sequence[float] | None]) -> dict[str, Any]:
        """The event's knots, and the longest follow-up. `given` holds each outcome's key."""
        if self._response is None:
            return {}
        name, times = self._response.outcome, np.concatenate(self._times)
        events, knots = times[times > 0], given[name]
        if self._placeholders:
            if knots is None:
                raise InputError(
                    f'there are no data to place the knots of "{name}". List them in its model, '
                    "as in knots = [2, 4], or give knots = [] for a constant hazard."
                )
            return {"knots": list(knots)}
        if knots is None:
            knots = _quantile_knots(events)
        event = Event(self._response, "log", "r", knots=tuple(knots))
        counts = np.bincount(event.interval_of(events), minlength=len(knots) + 1)
        if not counts.all():
            raise InputError(
                f'knots of "{name}": no event falls in {event.intervals[counts.argmin()]}, so the '
                f"hazard there cannot be estimated. Events run from {events.min():.6g} to "
                f"{events.max():.6g}. Move or remove a knot."
            )
        return {"knots": list(knots), "follow_up": float(np.abs(times).max())}


def _quantile_knots(events: Floats) -> list[float]:
    """Quantiles, to three digits for the sake of the parameters' names, that leave no gap."""
    count = min(len(events) // _EVENTS_AN_INTERVAL, _MOST_INTERVALS)
    knots: list[float] = []
    for share in np.arange(1, count) / max(count, 1):
        knot = float(f"{np.quantile(events, share):.3g}")
        if ((events > max(knots, default=0)) & (events <= knot)).any() and knot < events.max():
            knots.append(knot)
    return knots
