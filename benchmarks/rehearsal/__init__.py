"""A rehearsal of a fit on a thousand cores, on one machine."""
