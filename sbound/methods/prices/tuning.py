"""How `prices` shares its effort. All times are nominal, so no result depends on the clock."""

FIRST_STEPS = 6
"""The first cycle of the prices has so many steps. Each later one doubles the steps so far."""
QUICK_SECONDS, QUICK_STEPS = 0.3, 20
"""If more steps, up to so many, take only this long, the first cycle has them."""
FIRST_SWEEPS, SWEEPS = 3, 20
"""Of the first search for a plan, which is to come early; and of the later ones. More find cheaper plans."""
SWEEP_COST = 2.0
"""The time of a sweep, in steps of the prices."""
SEARCH_TASK_SECONDS = 0.3
LEAST_SHARE = 0.2
"""Neither side gets less of the effort, however little it has gained lately."""
STALLED, LEAST_TURNS = 0.02, 4
"""A side has stalled if the later half of its effort has closed less than this share of the gap; but
not before it has had so many turns."""
DEFAULT_SECONDS, DEFAULT_GAP = 20.0, 1e-3
"""With no gap or time limit, no turn starts after so much work, or once the gap is this small."""
POLISHED_ITEMS = 400_000
"""A plan of up to this size has its continuous decisions solved again, by one linear program."""
QUICK_WINDOWS_ITEMS = 5000
"""With no gap or time limit, only a plan of up to this size ends with a search in windows."""
