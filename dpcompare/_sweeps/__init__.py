"""Internal. Sweeps: their cases, the two ways to run them, and the journal."""
