"""Tests of a model against a larger one that contains it."""
