"""The block: all that the rest of plhpc knows about one subfit."""

from dataclasses import dataclass
from typing import Literal

from plhpc.design import Booleans, Floats


@dataclass(frozen=True)
class Block:
    """One subfit on the reported scale.

    Its component has r reported parameters. The first k index J and the scores, and the rest,
    such as correlations, are functions of them. On a boundary, fewer than k are free: the others
    have zero scores, the identity's rows in `information`, and zeros in `inverse` and in their
    columns of `jacobian`. So subject i's influence on the estimate is always
    `jacobian @ inverse @ scores[i]`. In a failed block only the last iterate, `estimate`, holds
    anything; the other arrays are zero.
    """

    status: Literal["converged", "boundary", "failed"]
    message: str
    """Why it failed, or which boundary it reached, naming the parameter."""
    estimate: Floats
    """(r,) NaN where undefined."""
    boundary: Booleans
    """(r,) on the boundary or undefined, and so without influence."""
    jacobian: Floats
    """(r, k) the delta method's matrix: this subfit's part of A', before weighting."""
    information: Floats
    """(k, k) J, the negative Hessian."""
    inverse: Floats
    """(k, k) J⁻¹, inverted on the well-conditioned working scale."""
    scores: Floats
    """(subjects, k)"""
    loglik: float
    iterations: int
    integration_error: float
    """How far the last refinement of the integration moved the estimate, in standard errors."""
