"""The benchmark: `make bench`. docs/performance.md holds its results and its method."""
