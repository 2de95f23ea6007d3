"""Assigning subjects to partitions, and keeping the rows of each."""
