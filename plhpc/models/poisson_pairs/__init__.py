"""Repeated counts, of which every pair is bivariate Poisson."""
