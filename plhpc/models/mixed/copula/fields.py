"""The layout of what the copula's compiled parts hand to one another.

A visit's log-likelihood is a function of five predictors: eta and tau of each outcome, and rho.
Derivatives in them fill a table of 6 by 5, whose first five rows are the lower triangle of the
Hessian and whose last is the gradient.

A margin is called as `margin(limits, y, kind, eta, tau)`. It writes the normal scores of the
response's lower and upper limits into the two rows of `limits`, with their derivatives.
"""

PREDICTORS = 5
RHO = 4
GRADIENT = 5

VALUE, D_ETA, D_TAU, D_ETA2, D_ETA_TAU, D_TAU2 = range(6)
FIELDS = 6
LOWER, UPPER = 0, 1

ABSENT, ONLY_LOWER, ONLY_UPPER, BOTH, POINT = range(5)
"""Kinds of response. Bit `1 << side` says that a limit is finite. A POINT is a Gaussian response,
which has its normal score in the lower row and its tau in the upper."""

KIND, RESPONSE, OFFSET, DESIGN = 0, 2, 4, 6
"""Where each pair of columns starts in the table of visits. From DESIGN on come k columns of the
parameters' coefficients in their outcome's eta, and then k of those in its tau."""

IMPOSSIBLE = -1e300
"""The log-likelihood where there is none. Unlike minus infinity, it is safe to subtract."""
