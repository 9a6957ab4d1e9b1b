"""Internal. What the commands share: flags, one-line errors, output and progress."""
