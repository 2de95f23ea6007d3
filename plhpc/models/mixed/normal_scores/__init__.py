"""Models with an event, or with other outcomes that a subject has once.

Each such outcome has a normal score (`families.once`), which takes the place of a random effect
with variance 1. Scores come first among a subfit's effects, and Gaussian outcomes last:

1. `conditional` gives each subject's normal law of the scores and of the other effects, given its
   Gaussian responses.
2. `likelihood` takes the scores in turn. One that is known exactly gives a density, and one that is
   known to lie between limits gives a probability. If nothing follows, that is the closed form.
3. Otherwise `rule` lays a few nodes between the limits, and at each the kernel integrates the other
   effects, given the scores. So the kernel gains no dimension, and its rules for pairs still apply.
"""
