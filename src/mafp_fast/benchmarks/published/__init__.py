"""The suites on public sets of linear and quadratic programs."""
