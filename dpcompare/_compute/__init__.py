"""Internal. The compiler and its cache, threads, and memory."""
