"""The one way in which dynamic programming gives up."""


class OutOfReach(Exception):
    """Dynamic programming does not apply to this problem, or would take too long. The message says why."""
