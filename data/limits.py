"""Sizes beyond which input is refused at once, before it can exhaust time or memory."""

MAX_ROWS = 20_000_000
MAX_AREAS = 20_000
MAX_WAVES = 400
MAX_CATEGORIES = 20
MAX_STRATA = 2_000
MAX_LEVELS = 500
MAX_DESIGN_COLUMNS = 1_000
MAX_DESIGN_CELLS = 500_000_000
MOST_SUM_GAP = 0.02
"""Published shares are rounded, so their sum may miss the whole by this part of it."""
MOST_UNMATCHED = 0.2
"""The share of a table's people that may be in levels which another table lacks."""
