"""Internal. Sweeps: their cases, the two ways to run them, the journal, the table and the plot."""
