"""Internal. Evidence that owes nothing to the solvers: audits, small risks and containment."""
