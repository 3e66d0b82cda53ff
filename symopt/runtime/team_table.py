"""The table of words through which a kernel's threads share out its tasks."""

# A header, a handle for each thread, then the tasks. The two counters lie apart.
KERNEL, LAST_FRAME, TASKS, WORKERS, ENTRY, CREATE, JOIN, YIELD, X, V, OUT = range(11)
CLAIMED, DONE, HANDLES = 16, 32, 56
# clock_gettime, its two arguments, and in nanoseconds: what a call takes on threads and alone, and
# how long it is until the slower way is tried again.
CLOCK, CLOCK_ID, NOW, TOGETHER, ALONE, UNTIL_RETRY = 48, 49, 50, 52, 53, 54
MOST_WORKERS = 32
FIRST_TASK = HANDLES + MOST_WORKERS
# A task waits until AFTER tasks are done. It runs the kernel on FRAME, or else merges COPIES.
AFTER, FRAME, TARGET, SOURCE, COPIES, WIDTH = range(6)
TASK_WORDS = 6
# Each private copy ends in this many unused floats, so that two never share a cache line.
PADDING = 8
