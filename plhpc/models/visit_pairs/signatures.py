"""The contiguous arrays that the kernels take."""

from numba import float64, int64

INDICES, INDEX_MATRIX = int64[::1], int64[:, ::1]
VECTOR, MATRIX, STACK = float64[::1], float64[:, ::1], float64[:, :, ::1]
