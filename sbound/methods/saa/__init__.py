"""Sample average approximation (SAA): a confidence interval on the optimum. It is never certified.

For a minimisation,

    E[dual bound of a sampled problem] <= optimum <= E[cost of a policy along a fresh path].

The left holds because a sampled problem can fit its decisions to its own sample, and the right because any
feasible policy costs at least the optimum. Each expectation gets a one-sided t-limit, which may miss half as
often as the confidence allows.

- `method.py` has the options, `rounds.py` the loop, `findings.py` the interval, `tuning.py` the constants.
- `replication.py` solves a sampled problem, and `paths.py` follows a policy.
- `two_stages.py` says when both of those use the warm solves of `sddp`.
- `subtrees.py` samples trees whose outcomes depend on the node.
"""
