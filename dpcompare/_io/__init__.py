"""Internal. Reading and writing: problem files, tables, saved runs and exports."""
