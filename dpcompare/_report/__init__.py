"""Internal. Text and plots. They only show a finished run."""
