"""Internal. Convex sets; knows nothing of dynamics or probability."""
