"""The integer L-shaped method (Laporte and Louveaux, 1993), for two stages joined by a few integer states.

It is a branch and bound on the states. A box of states is bounded by the master: the root's linear
relaxation, with Benders cuts from the linear relaxations of its children. Those lie below the children's
integer costs too. Once a box is a single state, the problem falls apart, and the dual bounds of the root's
and the children's integer programs bound it. The boxes always cover every feasible state, so the least of
their bounds is at most the optimum.

`boxes.py` searches the boxes, `fixed_state.py` solves the integer programs, and `engine.py` orders the work.
"""
