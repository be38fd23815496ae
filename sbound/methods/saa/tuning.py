"""The tuning constants of sample average approximation. They trade the interval's width against time."""

# When to stop

DEFAULT_GAP, DEFAULT_SECONDS = 1e-3, 60.0
"""With no gap and no time limit, a run ends at this relative width, or before this much nominal work."""
WIDE_GAP, PATIENT_SECONDS = 0.01, 560.0
"""A run that decomposes its sampled problems may take the second while it is wider than the first. Its width
is all sampling error and its work grows only as its samples do, so more work is sure to pay."""
NARROW_ROUNDS = 2
"""The rounds in a row that must be narrow enough. One may be narrow by luck; the next has no such favour."""
MAX_ROUNDS, FRUITLESS_ROUNDS = 40, 6
"""The most rounds of a run, and the most in a row that give no interval at all."""
STALL_ROUNDS, STALL_RATIO, STALL_MARGINS = 3, 0.9, 10
"""A run has stalled if so many rounds leave more than this share of the width, and the width is more than
so many times the margins. More samples would then not narrow it."""

# The sampled problems

FEWEST_SAMPLES, MOST_FIRST_SAMPLES = 8, 256
"""Limits on the first round's samples. Few give an early interval, but miss rare outcomes."""
FIRST_ITEMS = 5_000
"""The variables, rows and matrix entries of a sampled problem in the first round. More delay its interval."""
FIRST_INTEGER_DIVISOR = 16
"""With integers the first round has this many times fewer samples, since each solve is a search."""
FIRST_SUBTREE_FACTOR = 4
"""Where outcomes depend on the node it has this many times more, since the stages then share the samples,
and paths cost more than sampled problems."""
MOST_ITEMS = {False: 2_000_000, True: 500_000}
"""The largest sampled problem, without and with integers. Beyond it, rounds solve more problems instead."""
ACCURACY, ACCURACY_DIVISOR = (1e-8, 1e-4), 20
"""Solves stop at the run's gap over the divisor, within these limits. What they leave open adds to the
width, and closing it takes time."""
NODE_LIMIT, PASSES = 200, 10
"""Of one solve and one replication, at an effort of 1. More tighten each bound, and leave time for fewer."""
CALM_PASSES = 3
"""The passes in a row that must gain nothing. A sampled pass can miss what the next one finds."""
CUTS_PER_EFFORT, CUTS_PER_STATE, MOST_CUTS = 40, 10, 600
"""The cuts that a stage keeps. More give a better policy, and slow each of its solves."""

# Two stages with linear recourse

USUAL_PASSES, MOST_PASSES = 12, 100
"""Of the L-shaped method on one sampled problem: those to expect, and the most at an effort of 1."""
LOADING_SECONDS = 0.5
"""What warm solves must save, to repay loading their compiled code and setting up their batches."""
MARGIN_DIVISOR = 8
"""The passes may stop at the last round's margin over this. A closer gap would hardly narrow the interval."""
LEAP = 4
"""While the interval is more than twice too wide, decomposed samples grow by up to this factor. Less spends
more on rounds that are then superseded."""
MOST_DECOMPOSED_SAMPLES = 8192
"""They may reach so many whatever `MOST_ITEMS` says, as no program holds them all."""

# Choosing a policy

KEPT_POLICIES = 64
"""The sampled problems of a round whose policies are kept. Cuts take room, and only a few are ever tried."""
AVERAGED_CANDIDATES, PLAIN_CANDIDATES = 6, 2
"""The averaged first stages that are tried, and the policies tried as they are. Each costs a set of paths."""
CHOICE_DIVISOR = 16
"""Candidates are compared on this many times fewer paths than measure the winner. More paths choose better,
but do not narrow the margin."""
LOOK_AHEAD_DIVISOR, LOOK_AHEAD_SCENARIOS = 16, (4, 256)
"""A look-ahead has this many times fewer scenarios than a sampled problem, within these limits. A larger one
decides better, but is solved at every stage of every path."""

# Following the policy

BATCHES = 32
"""The batches of paths whose means give the margin. More steady it; fewer are better stratified."""
BATCH_SECONDS, BATCH_NUMBERS = 2.0, 2**22
"""The most nominal work and the most numbers in a batch. They limit what a stop loses, and memory."""
FIRST_LOOK_AHEAD_BATCH = 4
"""The paths of a batch until their work is known, if they look ahead: even a few are worth sharing out."""
FEWEST_PATHS = 128
"""The least paths that measure a policy."""
PATH_WORK = 0.5
"""Paths get at least this share of the work that the round's sampled problems took."""
TRIPLING_SHARE, DOUBLING_SHARE = 1 / 2, 1 / 8
"""The next round's paths triple or double if the policy's margin is more of the width than this."""
UPDATES = 256
"""About the most times that one round updates the interval while its paths arrive."""
PATH_NODE_LIMIT = 1000
"""For the solves along a path. A search that stops early only makes the policy dearer."""
