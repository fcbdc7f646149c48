"""LDL' for a quasi-definite matrix whose blocks K_b are joined only through a border of links:

    [ K_1          B_1 ]
    [      ...     ... ]        S = C - sum_b B_b' K_b^-1 B_b
    [ B_1' ...      C  ]

Each worker eliminates its own blocks. Their shares of the Schur complement S are summed, and the leader factorises it.

templates     the one pattern that a group of like blocks shares, and its list of eliminations
lanes         the factor of such a group, eight blocks at a time
schur         the whole factorisation and its solves
"""
