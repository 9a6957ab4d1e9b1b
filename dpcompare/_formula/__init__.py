"""Internal. Formulas as graphs of arithmetic: parsing, tracing, derivatives and enclosures."""
