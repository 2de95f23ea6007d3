"""Dealing subjects into equal partitions, so that rare categories reach all where they can."""

from collections import defaultdict

import numpy as np

from plhpc.design import Integers

_MOST_SWAPS = 200
_CANDIDATES = 10


def deal(subjects: int, count: int, rare: list[Integers], rng: np.random.Generator) -> Integers:
    """(subjects,) partitions. `rare` has the holders of each category, the rarest first.

    One holder of each category is seated everywhere, then the other holders are spread evenly,
    and everyone else fills the seats that are left.
    """
    shuffled = rng.permutation(subjects)
    turn = np.argsort(shuffled) if rare else shuffled
    partition = np.full(subjects, -1)
    room = np.bincount(np.arange(subjects) % count)
    for covering in (True, False):
        for holders in rare:
            placed = partition[holders]
            waiting = holders[placed < 0]
            held = np.bincount(placed[placed >= 0], minlength=count)
            share = 1 if covering else -(-len(holders) // count)
            # A seat is a partition and how many holders it would then have; the fewest go first.
            seat, extra = np.nonzero(np.arange(share) < np.minimum(share - held, room)[:, None])
            seat = seat[np.lexsort((-room[seat], held[seat] + extra))][: len(waiting)]
            partition[waiting[np.argsort(turn[waiting])][: len(seat)]] = seat
            room -= np.bincount(seat, minlength=count)
    partition[shuffled[partition[shuffled] < 0]] = np.repeat(np.arange(count), room)
    if rare:
        _close_gaps(partition, count, rare, rng)
    return partition


def _close_gaps(
    partition: Integers, count: int, rare: list[Integers], rng: np.random.Generator
) -> None:
    """Swap subjects while one partition lacks a category that another has twice.

    Such gaps come from subjects who hold several categories. Closing all of them is a colouring
    problem, so this is a bounded local search, which also takes swaps that only move a gap.
    """
    held = np.array([np.bincount(partition[holders], minlength=count) for holders in rare])
    holds: dict[int, set[int]] = defaultdict(set)

    def gain(one: int, other: int) -> int:
        """How many more (category, partition) cells a swap would fill."""
        return sum(
            int(held[category, partition[taker]] == 0) - int(held[category, partition[giver]] == 1)
            for giver, taker in ((one, other), (other, one))
            for category in holds[giver] - holds[taker]
        )

    for _ in range(_MOST_SWAPS):
        gaps = np.argwhere((held == 0) & (held > 1).any(axis=1, keepdims=True))
        if not len(gaps):
            return
        if not holds:
            for category, holders in enumerate(rare):
                for subject in holders.tolist():
                    holds[subject].add(category)
        category, lacking = rng.choice(gaps)
        spare = rare[category][held[category, partition[rare[category]]] > 1]
        givers = rng.permutation(spare)[:_CANDIDATES].tolist()
        takers = rng.permutation(np.flatnonzero(partition == lacking))[:_CANDIDATES].tolist()
        one, other = max(((g, t) for g in givers for t in takers), key=lambda pair: gain(*pair))
        if gain(one, other) >= 0:
            for subject, destination in ((one, lacking), (other, partition[one])):
                held[list(holds[subject]), partition[subject]] -= 1
                held[list(holds[subject]), destination] += 1
                partition[subject] = destination
