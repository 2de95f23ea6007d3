"""A sweep's `[grid]`: its axes, and the combinations of settings that they give."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, TypeAlias

from plhpc.errors import InputError
from plhpc.sweeps.record import COLUMNS
from plhpc.validation import suggest

SECTIONS = ("population", "simulator", "truth", "targets", "model", "fit")
MOST_SCENARIOS = 10_000

Key: TypeAlias = tuple[str, ...]
"""The path to a setting, from its section down."""


@dataclass(frozen=True)
class AxisValue:
    """One step along an axis."""

    label: Any
    """The setting's value, or a variant's name."""
    settings: Mapping[Key, Any]


@dataclass(frozen=True)
class Grid:
    axes: Mapping[str, Sequence[AxisValue]]
    excluded: Sequence[Mapping[str, Sequence[Any]]]
    """Rules, each of which gives some axes the labels that it matches."""

    def points(self) -> Iterator[dict[str, AxisValue]]:
        """Each combination that no rule matches. The last axis varies fastest."""
        for choices in product(*self.axes.values()):
            point = dict(zip(self.axes, choices, strict=True))
            matches = (all(point[a].label in rule[a] for a in rule) for rule in self.excluded)
            if not any(matches):
                yield point


def parse_grid(table: Mapping[str, Any], rules: Sequence[Mapping[str, Any]]) -> Grid:
    axes: dict[str, Sequence[AxisValue]] = {}
    for name, entry in table.items():
        if _split(name)[0] not in SECTIONS:
            axes[name] = _variants(name, entry)
            continue
        for key, values in _leaves(_split(name), entry):
            if (dotted := ".".join(key)) in axes:
                raise InputError(f'[grid] has the axis "{dotted}" twice.')
            axes[dotted] = _values(key, values)
    for (first, ours), (second, theirs) in combinations(axes.items(), 2):
        for a, b in product(_keys(ours), _keys(theirs)):
            if a[: len(b)] == b[: len(a)]:
                raise InputError(
                    f'[grid]: the axes "{first}" and "{second}" both set {".".join(min(a, b))}.'
                )
    if (size := math.prod(map(len, axes.values()))) > MOST_SCENARIOS:
        shape = " x ".join(f"{len(choices):,}" for choices in axes.values())
        raise InputError(
            f"[grid] has {size:,} scenarios ({shape}). The limit is {MOST_SCENARIOS:,}."
        )
    return Grid(axes, [_rule(rule, axes) for rule in rules])


def applied(sections: Mapping[str, Any], point: Mapping[str, AxisValue]) -> dict[str, Any]:
    """A copy of the sections with a point's settings in place."""
    changed = deepcopy(dict(sections))
    for key, value in (item for choice in point.values() for item in choice.settings.items()):
        table = changed
        for depth, part in enumerate(key[:-1], 1):
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(
                    f"[grid] sets {'.'.join(key)}, so write {'.'.join(key[:depth])} as a table "
                    f"of keys, not as {table!r:.80}."
                )
        table[key[-1]] = deepcopy(value)
    return changed


def _split(name: str) -> Key:
    """A parameter's name may hold dots of its own."""
    return tuple(name.split(".", 1 if name.startswith(("truth.", "targets.")) else -1))


def _leaves(key: Key, entry: Any) -> Iterator[tuple[Key, Any]]:
    """TOML reads an unquoted dotted key as nested tables, which mean the same here."""
    if not isinstance(entry, Mapping):
        yield key, entry
        return
    for part, inner in entry.items():
        yield from _leaves((*key, part), inner)


def _keys(choices: Sequence[AxisValue]) -> list[Key]:
    return list(dict.fromkeys(key for choice in choices for key in choice.settings))


def _values(key: Key, values: Any) -> list[AxisValue]:
    name = ".".join(key)
    if not isinstance(values, list) or not values:
        raise InputError(f'[grid]: "{name}" should list values in brackets, not {values!r:.80}.')
    seen = set()
    for value in values:
        spelled = value if isinstance(value, int | float) else json.dumps(value, sort_keys=True)
        if spelled in seen:
            raise InputError(f'[grid]: "{name}" lists {spelled} twice.')
        seen.add(spelled)
    return [AxisValue(value, {key: value}) for value in values]


def _variants(name: str, variants: Any) -> list[AxisValue]:
    tables = variants.values() if isinstance(variants, Mapping) else ()
    if not tables or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(
            f'[grid]: "{name}" is neither a table of named variants nor a setting, which starts '
            f'with its section as in "population.subjects". {suggest(_split(name)[0], SECTIONS)}'
        )
    if name in COLUMNS:
        raise InputError(f'[grid]: "{name}" is the name of a column of results. Choose another.')
    choices = []
    for label, table in variants.items():
        settings = dict(leaf for key in table for leaf in _leaves(_split(key), table[key]))
        for section, *_ in settings:
            if section not in SECTIONS:
                raise InputError(
                    f'[grid.{name}]: "{label}" sets "{section}", but a setting starts with its '
                    f'section, as in "fit.method". {suggest(section, SECTIONS)}'
                )
        choices.append(AxisValue(label, settings))
    return choices


def _rule(
    table: Mapping[str, Any], axes: Mapping[str, Sequence[AxisValue]]
) -> dict[str, list[Any]]:
    rule = {}
    for key, given in (leaf for name in table for leaf in _leaves((name,), table[name])):
        if (name := ".".join(key)) not in axes:
            advice = suggest(name, axes) if axes else "It has none."
            raise InputError(f'[[exclude]]: the grid has no axis "{name}". {advice}')
        labels = [choice.label for choice in axes[name]]
        rule[name] = given if isinstance(given, list) and given not in labels else [given]
        for label in rule[name]:
            if label not in labels:
                raise InputError(f'[[exclude]]: the axis "{name}" has no value {label!r:.80}.')
    return rule
