"""From evaluations to blocks, and from blocks to estimates, tests and intervals."""
