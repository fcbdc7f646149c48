"""Interior-point rounds. `kernels/interior_point/` has the equations."""
