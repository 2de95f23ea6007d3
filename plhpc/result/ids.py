"""Subjects' ids, which a run stores as text, as tables give them back."""

from collections.abc import Sequence
from typing import Any


def in_order(ids: Sequence[str]) -> list[int]:
    """Sort their positions. Shorter labels first puts whole numbers in their order."""
    return sorted(range(len(ids)), key=lambda i: (len(ids[i]), ids[i]))


def typed_ids(ids: Sequence[str]) -> list[Any]:
    """Give them as whole numbers, if that is what they all are."""
    whole = all(each.isdecimal() and each == str(int(each)) for each in ids)
    return [int(each) for each in ids] if whole else list(ids)
