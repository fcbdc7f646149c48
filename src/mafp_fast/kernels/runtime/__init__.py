"""How kernels are compiled, and how they reach memory."""


class JitDisabled(RuntimeError):
    """Defined apart from the compiler, so that the command line can catch it without importing numba."""
