"""Writing C99: comments, tables, formulas, and a problem's dynamics and sets."""
