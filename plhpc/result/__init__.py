"""Answers from the record of a fit: estimates, tests, predictions and comparisons."""

from plhpc.result.result import Result, record_of, requested_of
from plhpc.result.wald import Wald

__all__ = ["Result", "Wald", "record_of", "requested_of"]
