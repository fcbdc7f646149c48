"""MPI ranks, threads, and the limit on BLAS's own threads."""
