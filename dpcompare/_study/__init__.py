"""Internal. Which methods to run, the checks between them, and the answers for states."""
