"""Nested Benders decomposition (Birge, 1985) of a large linear tree, on thousands of nodes at a time.

The recursion and its cuts are those of the package above. Without integers a subproblem needs one linear
solve and gives one cut, so building it would cost far more than solving it. Here the nodes of a layer are
instead one `Programs`, with each node's cuts in the pool, and every step is an operation on arrays.

A cut's height and slope are recomputed from the solver's multipliers, so it is valid by weak duality whatever
the solver did. The root's dual bound under its cuts is the relaxed side.

- `division.py`: the layers, which of them keep their cuts, and the size of a task.
- `subproblems.py`: the programs of some nodes. `solving.py` finds their decisions and their cuts.
- `sweep.py`: a forward and a backward pass through some subtrees, and the tasks that make it.
- `passes.py`: the passes over the whole tree, and when they stop. `policy.py`: the policy that they give.
"""
