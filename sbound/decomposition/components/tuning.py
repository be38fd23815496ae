"""The constants of price decomposition. None of them affects whether a bound holds."""

MAX_STATE_VALUES = 64
"""A whole state with more values is relaxed to a line. Each value is one more function at every node."""
MAX_INTEGER_VALUES = 8
"""Any other integer with more is relaxed. Each value is one more pattern, or one more convolution."""
FEW_PATTERNS, MAX_PATTERNS = 8, 2000
"""So few patterns are all enumerated, unpruned. A block with more than the most is split by pricing rows."""
MAX_JOINED = 4
"""A row that ties together more parts with states is a coupling row. `start - stop == on - on.before` ties four."""
MAX_ATTEMPTS = 8
"""How often a model is split again, with more coupling rows."""
BOX_ROUNDS, USEFUL_LIMIT = 3, 1e12
"""Rounds of interval arithmetic for each stage, and the largest limit that is kept."""
