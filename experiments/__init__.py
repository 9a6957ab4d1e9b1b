"""The paper's table and figures, and the benchmarks. They use public names only."""
