"""Expressions on the right of a pandas or `scipy.sparse` operator.

Neither library hands `@` over to its right operand. Both turn that into a NumPy array, and pandas then
multiplies by position. So an expression that is asked for its array looks at who is asking.
"""

from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sbound.errors import InputError
from sbound.model.functions import elements_of
from sbound.trees.labels import is_pandas, labels_of

if TYPE_CHECKING:
    from sbound.model.expression import Expression

_ABOVE_A_FRAME = 5000


def as_array(expression: "Expression", caller: FrameType) -> NDArray[np.object_]:
    """The elements, for `numpy.asarray`."""
    module, matching = caller.f_globals.get("__name__", ""), expression._features.matching
    if module.startswith("scipy.sparse"):  # it leaves a single object to that object's own operator
        whole = np.empty((), object)
        whole[()] = expression
        return whole
    if module.startswith("pandas.") and caller.f_code.co_name == "dot" and expression.shape:
        table: Any = caller.f_locals.get("self")
        # Any other product would come back from pandas as something that has lost its labels.
        if is_pandas(table, "Series") and not any(expression._axes[1:]):
            return elements_of(expression._along(labels_of(table.index), len(table)))
        if matching.prefers_labels():
            raise InputError(
                "pandas cannot match this product by label. Put the expression first: "
                "write x @ frame.T for frame @ x, and x.T @ series for series @ x."
            )
        _note_positions(expression, table, 0)
    elif module.startswith("pandas.") and expression._axes and matching.prefers_labels():
        raise InputError("pandas would take this expression by position; combine the two with +, -, * or <=")
    matching.by_position(*expression._axes)
    return elements_of(expression)


def pandas_priority(expression: "Expression", caller: FrameType) -> int:
    """High enough to take `series * x` over. By position it stays pandas's, and gives a Series."""
    if expression._features.matching.prefers_labels():
        return _ABOVE_A_FRAME
    _note_positions(expression, caller.f_locals.get("self"), -1)
    return 0


def _note_positions(expression: "Expression", table: Any, axis: int) -> None:
    if is_pandas(table) and expression.shape:
        both = labels_of(table.axes[-1]), expression._axes and expression._axes[axis]
        expression._features.matching.pair([labels for labels in both if labels])
