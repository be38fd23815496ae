"""A warm start: what an earlier run of a similar problem found, in the terms of the present one.

Nothing here is trusted. The earlier cuts, vertices and prices only choose where new cuts are made, which
states are valued and which prices are tried. Any choice of those gives a valid bound. An earlier policy
counts only at the cost that the checker finds for it now.

| file | its job |
|---|---|
| `summary.py` | what a run file says of its problem, so that a later run need not load that |
| `matching.py` | which earlier stage, variable and state stands for each present one |
| `start.py` | the earlier run as methods see it, and the note on what they used |
| `prices.py` | keeping prices, and trying them again |

`storage/earlier_run.py` reads the file and tries its policy. The rest is done by `warm_start.py` in
`decomposition/sddp/` and in `decomposition/cutting_planes/`.
"""
