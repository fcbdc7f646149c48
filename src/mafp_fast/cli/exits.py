"""The exit codes."""

SUCCESS = 0
NOT_SOLVED = 1
BAD_INPUT = 2  # as argparse has it
INTERNAL_ERROR = 70  # Python's own 1 would pass for NOT_SOLVED
# As a shell reports SIGINT and SIGPIPE.
INTERRUPTED = 130
BROKEN_PIPE = 141
