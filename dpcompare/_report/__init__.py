"""Internal. Running several methods on one problem, and showing and saving the outcome."""
