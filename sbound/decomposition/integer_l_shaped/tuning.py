"""The tuning constants of the integer L-shaped method. None of them bears on the validity of a bound."""

MOST_STATES = 48
"""With more, a search without a solver's own cuts and heuristics seldom comes down to single states."""
MOST_CHILDREN = 100_000
"""With more, one integer program for each child is too slow for a search."""
GROUPS = 16
"""The groups of children, each with its own cuts. More need fewer trial states, and slow the master."""
FRACTIONAL_PASSES, FRACTIONAL_PATIENCE, FRACTIONAL_RISE = 50, 3, 1e-3
"""Before any branching there are at most so many passes at fractional states. They end once so many in a row
have raised the bound by no more than this share. More of them leave fewer boxes to search."""
INWARDS = 1e-3
"""A trial state moves this share of the way to a state inside the box. At a corner many multipliers are
optimal, and this picks those whose cut is highest inside (Magnanti and Wong, 1981)."""
TASK_BOXES, TASK_STATES = 200, 4
"""A task searches until it has solved so many boxes or found so many trial states. More spare loading the
master again, but search on with cuts that are out of date."""
WHOLE = 1e-6
"""A state that is this near a whole number counts as that number."""
LEAST_GAP, GAP_SHARE, SEARCH_NODES = 1e-7, 0.2, 1000
"""An integer program is solved to this share of the run's gap, but no closer than the first; and a thorough
solve has at most so many nodes."""
FIRST_SPELL, FIRST_SPELL_PASSES = 10.0, 2
"""The first spell of work has so many nominal seconds, or those of so many integer solves of every scenario.
Each later spell is twice as long."""
EARLY_POLICY, EARLY_GAP = 0.3, 0.02
"""A search that has had this share of its first spell and has no policy yet tries its best trial state.
A better one will follow, so the children are solved only to this gap."""
STALLED = 0.75
"""The search pauses after a spell that leaves this share of the gap."""
