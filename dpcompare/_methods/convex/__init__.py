"""Internal. What the inner and outer sets share."""
