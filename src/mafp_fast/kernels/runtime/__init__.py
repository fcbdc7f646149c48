"""How kernels are compiled, and how they reach memory."""
