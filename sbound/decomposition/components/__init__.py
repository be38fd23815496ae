"""Price decomposition: Lagrangian relaxation of the rows that join a model's components.

Give each coupling row `lower <= a x <= upper` a price `p` at each node, and replace the row by the cost
`p * (a x - upper)` if `p` is positive, or `p * (a x - lower)` if it is negative. No feasible plan pays more
for that. The problem then falls apart, and

    sum over components of their least priced cost - expected sum of p * limit

is a lower bound, for any prices. Each component keeps its integers, and is solved by the Bellman recursion on
piecewise linear functions (Carpentier, Cohen, Culioli and Renaud, 1996; Takriti, Birge and Long, 1996).

| to see | read |
|---|---|
| how a model is split | `partition.py`, then `blocks.py`, `steps.py` and `layout.py`, for `structure.py` |
| how components share a variable | `sharing.py` and `copies.py` |
| how a component is solved | `solver.py`, on the nodes of a `Lattice`, and `kernels/` |
| components that the kernels cannot take | `regrouping.py`, `contract.py`, `general.py`, `whole_plans.py` |
| the bound, and how the prices move | `relaxation.py`, `ascent.py`, `top.py` and `cycles.py` |
| the first stages with their coupling rows | `restoration.py` and `second_stage.py` |
| how a plan is found | `alternating.py`, and `policy.py` |
| policy graphs of any size | `graph.py`, then `graph_policy.py` and `regrets.py` |
| graphs with copies | `state_groups.py`, `copy_ascent.py`, `mean_states.py`, `penalties.py` |
| how such a model's nodes are decided | `node_solves.py` and `tabulation.py` |
| other trees that no process can hold | `streaming.py` and `streamed_policy.py`, which use `horizon.py` |
"""
