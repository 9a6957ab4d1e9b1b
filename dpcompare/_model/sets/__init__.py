"""Internal. Sets of states: unions, inequalities, obstacles and periodic states."""
