"""The tuning constants of dynamic programming. None can make a bound invalid.

Seconds are the nominal ones of `sbound.core.cost_model`. A step is one trial of a value in a kernel.
"""

# What is within reach. Larger limits take more problems, and take longer to give up on the others.

MAX_COLUMNS = 120
"""The variables of one stage. Elimination works on dense rows."""
MAX_ADJACENCY_TESTS = 30_000_000
"""Pairs of rows times rows, in the elimination of one variable."""
MAX_ROUNDED_STATES = 3
"""The continuous states that may be taken for whole. Every order of them is tried."""
MAX_TABLE_ENTRIES = 20_000_000
"""Of all stages together. The policy stores them."""
MAX_PATTERN_NUMBERS, MAX_CANDIDATES = 20_000_000, 4_000_000
"""What one call of the kernel for a line may hold."""
MAX_SEARCH_STEPS, MAX_CALL_STEPS = 20_000_000, 1_000_000_000
"""Of one search, and of one call of its kernel, which nothing can interrupt."""
FEW_STATES, FEW_INTEGERS, FEW_PAIRS = 4, 20, 100_000
"""`auto` expects it to do well on a long horizon with so many states. Otherwise a stage needs few integers,
and few pairs of an outcome and a cell."""
MAX_SECONDS, TRIAL_SECONDS = 90.0, 1.0
"""A recursion ends if it is on course to take longer than the first. It is judged after the second."""

# Choosing the states.

QUICK_TABLE_SECONDS = 4.0
"""A table of all the whole states is exact. If it would take longer than this, other means are tried."""
TABLE_SECONDS, TRIED_STAGE_SECONDS = 12.0, 10.0
"""Windows need several rounds, so they take over only once the table is on course to take longer than the
first. Its time is hard to foresee, so it is tried unless one stage looks like taking the second."""
FEW_CELLS, FEWEST_CELLS = 16, 4
"""Beside at most the first number of cells, the widest state becomes the line instead. Beside the second, a
continuous line is taken even where a table is quick: its policy also serves data that is not whole."""
FIRST_WINDOW, WINDOW_GROWTH = 8, 1.4
"""A window first reaches this far to each side of its centre, and grows by this factor where it binds."""
WIDE_GAP, TABLE_GROWTH = 0.02, 4.0
"""At a wider gap than the first, the sides that bind grow faster: together by the second factor."""
WINDOWS_SECONDS = 40.0
"""With no gap and no time limit, no further window is tried after this."""
OFTEN_PASSED, NEARLY_ALL = 0.1, 1.5
"""A side binds if the relaxation passes it this share as often as any. A window takes its whole box on a side
where that is within this factor of its reach."""
NARROW = 40
"""A state with no more values than this may do without a window."""
FEW_VALUES = 16
"""Beyond a window, an integer with more values than this is relaxed."""

# The rounds of a line.

FIRST_ERROR, ERROR_FACTOR, LEAST_ERROR = 2e-3, 8.0, 1e-7
"""The share of a cost-to-go that coarsening may lose over all the stages that it covers: in the first round,
its divisor from each round to the next, and where the rounds end. The loss is seldom more than half of it."""
FIRST_SEGMENTS, SEGMENT_GROWTH = 400, 3
"""The most segments of one function in the first round, and their factor. It caps the time of a round."""
DEFAULT_GAP, DEFAULT_SECONDS = 1e-3, 20.0
"""With no gap and no time limit, rounds end at this gap, or before one that would pass this total."""
UNFINISHED_GAP = 0.01
"""Cuts go on from a gap wider than this. They seldom do better on an integer model."""
STALLED_SHARE = 0.8
"""The rounds have stalled if two of them leave more than this share of the gap."""
PROVED_REACH = 1e4
"""From above, the line keeps within this many times the model's largest number of zero. Further out, the
checker could not tell a decision from its rounding."""

# Nested risk, and cycles.

RISK_SPLITS, RISK_TOLERANCE = 8, 1e-10
"""How often a segment is split where the worst outcomes change, and the share of its height worth a split."""
RISK_REACH = 1e9
"""From below, the worst outcomes beyond this many units of the line are taken to be those there."""
USUAL_LAPS = 50
"""About how many laps a table takes to settle."""
LAPS_SECONDS = 8.0
"""The laps of one round end after this. The next round goes on from there."""
CYCLE_REACH = 4.0
"""Like `PROVED_REACH` on a cycle, in the first round. It then doubles. The bound pays for the largest error
at any state, and errors grow with the cost-to-go."""

# A policy on a grid, where no table gives a bound.

GRID_NODES = 10_000
"""A smaller tree is left to a walk of the cuts' policy."""
GRID_POINTS = (10, 20, 50, 100, 200, 500, 1000)
"""The most points along a state, in each round."""
GRID_SECONDS, GRID_GAIN = 8.0, 1e-3
"""The rounds end before one that would pass this total, or after one that gains less than this share."""

# The policy. A change to these changes the decisions of a run file that is already written.

MAX_VALUES, HELD_VALUES = 1000, 50
"""An integer that is no state and has more values than the first is enumerated only within the second of
zero. Beyond that it is relaxed."""
STEP_DECIMALS = 3
"""The step of the data has at most so many decimals."""
GRID_REACH = 4.0
"""A grid takes a state to be no wider than this many times the model's largest limit."""
DECIMALS, DIGITS = 9, 13
"""The line is rounded to this many decimals of its unit, but at most this many digits, so that states which
differ only by rounding are equal."""
PLAY = 4e-9
"""How many units the line may be off, which covers that rounding. The checker allows far more."""

# Planning.

WALKED_WHOLE, WALKED_CONTINUOUS = 20_000_000, 400_000
"""The most decisions of a merged walk. With a continuous line, the recursion from above can take over."""
STEP_SECONDS, GROUP_SECONDS, DECISION_SECONDS = 5e-9, 1e-3, 3e-6
"""The time of a step, of preparing a group of outcomes, and of a decision in a merged walk."""
STEPS_PER_PATTERN, STEPS_PER_SEGMENT, STEPS_PER_CHECK = 40, 60, 200
"""What NumPy adds for each pattern of the integers, each segment of a node's cost, and each check of one."""
TASK_PAIRS, TASK_FUNCTIONS = 400_000, 400
"""The pairs of an outcome and a cell in one task, without and with a line."""
LEAST_SHARED_PAIRS = 500
"""Fewer pairs are not worth a look for equal ones."""
KEPT_ELIMINATIONS = 4096
"""Stages often repeat their matrix and costs, so a worker remembers this many eliminations."""
