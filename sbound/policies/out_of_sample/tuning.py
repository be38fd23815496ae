"""The constants of decisions away from the tree. They change no bound, and no certified decision."""

GAP, NODE_LIMIT = 1e-4, 1000
"""Where the solve of one decision stops. It has no time limit, so that it repeats exactly."""
WHOLE_ITEMS = 200_000
"""A linear subtree of up to so many variables, rows and entries is solved whole, in about a second."""
QUICK_ITEMS = 10_000
"""One of up to so many takes some hundredths of a second, which every path of a back-test can afford."""
BLOCK_SECONDS = 0.3
"""The nominal work of a look-ahead with integers. A larger one decides better, and more slowly."""
KEPT_FUNCTIONS = 1024
"""The costs-to-go that a process keeps for later decisions."""
SAME_STATE = 1e-9
"""A state that differs from the walk's by less than this share is the walk's."""
LAST_DISCOUNT, MOST_STAGES = 1e-4, 10_000
"""A sampled path round a cycle ends once its discount falls below the first, or after so many stages."""
PATHS_TOGETHER, PATHS_IN_TURN, TASK_NUMBERS, TASKS = 512, 16, 2**19, 8
"""The most paths in a task, if the policy decides them together and if not; the most numbers; and the tasks
that even a few paths are shared among. Larger tasks cost less overhead, and more memory."""
