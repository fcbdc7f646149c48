"""Models written in cvxpy, with its compiling counted: agents solved jointly, and solves after a parameter changes."""
