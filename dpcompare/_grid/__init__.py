"""Internal. Methods on a grid. Independent of `_sets`, so that their agreement is evidence."""
