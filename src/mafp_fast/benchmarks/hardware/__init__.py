"""The suite `hardware`: memory bandwidth, threads and vector instructions."""
