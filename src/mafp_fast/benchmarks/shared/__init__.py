"""What several suites use: clocks, reports, data sets, and the peers that take conic or sparse programs."""
