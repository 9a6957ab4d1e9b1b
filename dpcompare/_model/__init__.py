"""Internal. Systems, noise and problems: validated once, then immutable."""
