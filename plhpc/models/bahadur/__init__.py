"""Bahadur's marginal model for binary series, with corrections for dropout.

The log-probability of some visits is the sum of their logistic terms, plus the log of a factor
that holds the correlations. Every estimator here is a weighted sum of those two kinds of term:
`weights` and `imputation` give the weights, `factors` sums the second kind, and `objective`
stacks the result on the equations of the `working` models that the weights came from.
"""
