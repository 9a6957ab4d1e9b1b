"""Internal. What the methods share that simulate each state when it is asked about."""
