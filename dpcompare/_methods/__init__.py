"""Internal. The methods. Those on grids and those on convex sets never import each other."""
