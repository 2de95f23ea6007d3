"""Sizes far above real use, beyond which input is refused before it costs time or memory."""

MOST_OUTCOME_LEVELS = 200
MOST_TRIALS = 50_000_000
MOST_DESIGN_COLUMNS = 1_000
MOST_FORMULA_CHARACTERS = 20_000
MOST_FORMULA_DEPTH = 30
MOST_BASIS_COLUMNS = 30
MOST_PARTITIONS = 10_000
MOST_LABELS = 10_000
"""Distinct texts in one column."""
MOST_UNDECLARED_LEVELS = 50
"""A text covariate with more must be written `C(column)`, since it is more likely a mistake."""
MOST_LINE_CHARACTERS = 10_000_000
MOST_SHEET_CELLS = 50_000_000
MOST_EXPANSION = 200
"""How many times its own size a compressed file may hold, once past `FREE_EXPANSION` bytes."""
FREE_EXPANSION = 100_000_000
FEWEST_REPEATS = 20
"""Fewer repeated visits than this may all agree by chance."""
