"""The tuning constants of `simulate`. They change what is sampled and how fast, and never a bound."""

REPLICATIONS, CONFIDENCE = 100, 0.95
"""The defaults. Four times the replications halve an interval's width, and take four times as long."""
BRANCHES, HORIZON = (6, 2), 12
"""The default look-ahead: the branches of its first stages, and the stages that it sees after its own. A
larger one decides better, but is solved at every stage of every path."""
GAP, NODE_LIMIT = 1e-4, 200
"""Where the solve of a look-ahead stops. It has no time limit, so that a run repeats exactly."""
LISTED_NODES = 1024
"""A stage's distribution under a node is exact up to this many nodes. Beyond that it is a stratified sample
of this size, which keeps each look-ahead quick to set up."""
TASKS, DECISIONS_PER_TASK = 1024, 128
"""Replications share a task only once there are this many tasks, and up to this many look-aheads. Short
tasks share out evenly and lose little at a time limit; long ones cost the master less."""
VECTORISED_REPLICATIONS = 2048
"""The replications of a task if no policy solves anything, so that arrays outweigh Python's overhead."""
BATCH = 32
"""The replications whose linear look-aheads are solved as one batch. Its first solve is cold, and costs about
ten warm ones, so a larger batch would save little and leave fewer tasks for the workers."""
PERTURBATION = 1e-5
"""The share by which a batch changes costs, to break ties. It is under `GAP`, and far over the tolerance of a
solver."""
BATCH_ITEMS, TASK_ITEMS = 2**22, 2**27
"""A batch is smaller if it would have more variables, rows and matrix entries than these, at one stage and
over all. They keep a task within some hundred megabytes and about a minute."""
