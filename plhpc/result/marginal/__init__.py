"""Marginal means, their differences and ratios, and type III tests."""
