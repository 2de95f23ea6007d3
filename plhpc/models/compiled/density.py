"""The calling convention between the mixed model's kernel and its densities."""

from numba import types

from plhpc.models.compiled.tables import TableType

# A density reads one line of a table for each row, and completes it: the log density l, and its
# derivatives in the two predictors. Third derivatives are written only when asked for.
Y, ETA, TAU, LOG, D_ETA, D_TAU, D_ETA2, D_ETA_TAU, D_TAU2, D_ETA3, D_ETA2_TAU = range(11)
FIELDS = 11

DENSITY = types.void(TableType(2), types.int64, types.int64, types.int64)
"""(terms, rows, has a second predictor?, third derivatives?)"""
