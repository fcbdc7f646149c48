"""The cones of the interior-point method, and its smooth terms. Each file is one family behind one interface.

A cone's rows say  A x - lower = s,  with the slack s in the cone and z = -y in its dual. Complementarity, linearised
at the iterate, is  ds + H dz = g.  So the rows get -H in the Newton system, and g in their target.

records        the interface: what a family is asked to do
families       the calls to all of them
second_order   t >= norm(v), with Nesterov-Todd scaling
semidefinite   likewise, for a matrix as its scaled lower triangle
nonsymmetric   the scaling and the corrector of a cone of three entries, from its dual barrier
exponential    y exp(x / y) <= z
power          x^alpha y^(1 - alpha) >= abs(z)
smooth         losses and utilities, by their derivatives
"""
