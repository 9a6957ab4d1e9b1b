"""Internal. Tables and arrays of numbers, as other tools write them."""
