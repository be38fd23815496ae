"""Dynamic programming on a policy graph, for integer models with few states.

Start at `rounds.py`, which runs the Bellman recursion of `recursion.py` and certifies its policy.
`spaces.py` chooses the states of the `tables.py`. `projection.py` turns a stage into a formula, so that
`choices.py` needs no solver.
"""
