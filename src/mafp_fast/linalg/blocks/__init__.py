"""The factorisation of blocks that links join. `kernels/blocks/` has the equations."""
