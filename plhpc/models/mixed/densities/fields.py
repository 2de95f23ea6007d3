"""The calling convention between the kernel and the densities.

A density is called as `density(terms, rows, shaped, order)`. Each row has a line of the table
`terms`, whose first four fields the kernel sets; `shaped` says whether it has a tau. The density
writes each row's derivatives of the log density up to `order`, 2 or 3, and returns the sum of the
log densities of the rows that are present. Whenever tau changes it is first called with order
PREPARE, when it may keep in OWN and OWN + 1 what does not depend on eta.
"""

from numba import types

from plhpc.models.compiled.lanes import lanes_type
from plhpc.models.compiled.tables import TableType

PRESENT, Y, ETA, TAU, D_ETA, D_TAU, D_ETA2, D_ETA_TAU, D_TAU2, D_ETA3, D_ETA2_TAU, OWN = range(12)
FIELDS = OWN + 2
PREPARE = 0

DENSITY = lanes_type(TableType(2), types.int64, types.int64, types.int64)
