"""The jackknife and the bootstrap over subjects."""

from dataclasses import dataclass

from plhpc.design import Floats


@dataclass(frozen=True)
class Resampling:
    """What B resamples say about an estimate of P parameters."""

    replicates: Floats
    """(B, P) each resample's estimate; a row of NaN where it failed."""
    failures: tuple[str, ...]
    """One message for each failed resample."""
    corrected: Floats
    """(P,) the bias-corrected estimate."""
    root: Floats
    """(B - failures, P) such that the covariance is `root.T @ root`."""
