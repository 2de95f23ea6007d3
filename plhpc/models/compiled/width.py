"""The one size that Python and the kernels must agree on. It needs no Numba."""

WIDTH = 8
"""The subjects that share each vector."""
