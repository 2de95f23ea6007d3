"""Arithmetic that carries first and second derivatives along: forward differentiation."""

from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Integers


@dataclass(frozen=True)
class Jet:
    """n values of a function of k variables."""

    value: Floats
    """(n,)"""
    gradient: Floats
    """(k, n)"""
    hessian: Floats
    """(k, k, n)"""

    @classmethod
    def linear(cls, value: Floats, gradient: Floats) -> "Jet":
        return cls(value, gradient, np.zeros((len(gradient), *gradient.shape)))

    @classmethod
    def variable(cls, value: Floats, position: int, count: int) -> "Jet":
        """One of the `count` variables itself."""
        gradient = np.zeros((count, len(value)))
        gradient[position] = 1.0
        return cls.linear(value, gradient)

    def through(self, value: Floats, first: Floats, second: Floats) -> "Jet":
        """A function of this one, given its (n,) values and derivatives here."""
        hessian = first * self.hessian + (second * self.gradient)[:, None] * self.gradient
        return Jet(value, first * self.gradient, hessian)

    def power(self, exponent: float) -> "Jet":
        value = self.value**exponent
        first = exponent * value / self.value
        return self.through(value, first, (exponent - 1) * first / self.value)

    def log(self) -> "Jet":
        return self.through(np.log(self.value), 1 / self.value, -1 / self.value**2)

    def take(self, positions: Integers) -> "Jet":
        parts = (self.value, self.gradient, self.hessian)
        return Jet(*(part.take(positions, axis=-1) for part in parts))

    def only(self, where: Booleans) -> "Jet":
        """Zero elsewhere."""
        return self * where.astype(float)

    def __add__(self, other: "Jet | Floats | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian
        )

    def __mul__(self, other: "Jet | Floats | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        across = self.gradient[:, None] * other.gradient
        hessian = self.hessian * other.value + other.hessian * self.value
        return Jet(
            self.value * other.value,
            self.gradient * other.value + other.gradient * self.value,
            hessian + across + across.swapaxes(0, 1),
        )
