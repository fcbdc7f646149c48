"""The asv suite. Its workloads are those of `mafp-fast bench`, from the commit that is measured.

MAFP_FAST_DATA names the folder of public test sets; benchmarks that need it are skipped without it.
MAFP_FAST_BENCH_QUICK=1 shrinks every problem, to check that the suite runs.
"""
