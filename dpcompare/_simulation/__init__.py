"""Internal. Running a controller on the model. It shares no numerics with the solvers."""
