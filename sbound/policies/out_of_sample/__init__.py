"""Use a stored policy at states and data that its tree need not hold. Nothing here enters a bound.

`follower.py` takes paths through the stages. On the tree's own paths it gives the decisions that were
certified. Anywhere else `situation.py` decides, on the programs of `programs.py`, and `duals.py` prices the
decision. `back_test.py` is the task that follows many paths, and `sampling.py` draws them.
"""
