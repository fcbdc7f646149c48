"""Supernodal LDL' without pivoting, for quasi-definite matrices.

ordering      an order of elimination that keeps L sparse
supernodes    the elimination tree, and the runs of columns that are stored as one dense panel
patterns      each panel's rows, the updates between panels, and the tasks that threads share
numeric       the factorisation
triangular    solves with the factor
"""
