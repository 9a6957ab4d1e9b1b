"""Internal. What the grid methods share: lattices, covers, expectation, search and kernels."""
