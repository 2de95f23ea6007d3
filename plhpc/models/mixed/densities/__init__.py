"""Compiled log densities of one row, with their derivatives. Each is compiled on first use.

A module here has `density`, a callback that follows `fields`, and `STRIP`:
how far from the real axis the likelihood of one row, and of very many, stays smooth in eta. That
sets the first guess at the spacing of integration nodes.
"""
