"""Internal. Value iteration on z-scores, for cells that are wider than the noise."""
