"""The compiled integral over a subject's random effects, with its exact derivatives.

Write the effects as b = L z with z standard normal. A subject's likelihood is the integral over z
of the product of its outcomes' densities, so with E and Cov over the posterior of z,

    score = E[s]        Hessian = E[h] + Cov[s]

where s and h are the derivatives of the log densities at fixed z. They stay smooth at a zero
deviation and at a correlation of ±1, where L merely loses rank.

For each batch of eight subjects, `mode` finds the posterior's peak and curvature, `rule` lays a
lattice over it, and `walk` visits the nodes that carry weight. Each outcome is evaluated only
along its own effects (`nodes`), so a pair costs about 2G evaluations on G² nodes. Pairs with
slopes have a rule of their own, in `factorised`.
"""
