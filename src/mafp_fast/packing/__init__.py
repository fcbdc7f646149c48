"""From agents to the records that the kernels read: batches of like pieces, checked once and packed."""
