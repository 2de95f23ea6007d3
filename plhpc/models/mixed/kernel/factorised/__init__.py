"""The integral of a pair of outcomes with up to two random effects each, at a cost of G³.

Take any normal approximation to a subject's posterior, and its canonical coordinates: s for the
first outcome's effects and t for the second's. They are standard normal, and only s_k and t_k are
correlated, so that t_k = rho_k s_k + tau_k w_k and s_k = rho_k t_k + tau_k e_k. With each outcome's
density over its share of the approximation tabulated on its own G × G grid, as F₁ and F₂,

    likelihood = sum(F₁ ∘ (W₀ F₂ W₁'))

where W_k holds the normal weights of t_k given s_k. Scores and the Hessian are sums of the same
form. `axes` finds the coordinates, `grid` lays the nodes, `tables` evaluates each outcome on those
that carry weight, `products` takes tables from one grid to the other, `booking` turns them into
scores and moments, and `integrate` adds up.

The coordinates are the posterior's, so a sharp one needs no more nodes than a broad one. Nothing
is divided by a deviation or by tau, so zero deviations and correlations of ±1 are ordinary points.

`axes` works on eight subjects at a time. After it the lanes hold eight nodes of one subject: those
of outcome m run along axis m, and its rows along the other axis. An outcome with a single random
effect has one row.
"""
