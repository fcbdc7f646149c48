"""Rounds of primal-dual hybrid gradient steps (Chambolle and Pock), for large problems of imaging.

Their costs have very many kinks, of which a Newton step settles few, at the price of a large system. Here a step is one
pass: the multiplier update with a small penalty, at an extrapolated x, and then a proximal step in each coordinate. The
primal weight, which balances the two, follows how far each has moved. Newton steps take over once progress slows.
"""
