"""Internal. Methods on convex sets. Independent of `_grid`, so that their agreement is evidence."""
