"""What the grid's kernels share."""

from pathlib import Path

import numpy as np

from sbound.compiling import Compiler
from sbound.value_functions import rounding

INF = np.inf
SLACK = 1e-9
"""How far a policy may step past a limit, so that rounding never forces an order. The checker allows it."""

compiled = Compiler([*sorted(Path(__file__).parent.glob("*.py")), Path(rounding.__file__)])


@compiled()
def clamp(value: float, low: int, high: int) -> int:
    return int(min(max(value, float(low)), float(high)))
