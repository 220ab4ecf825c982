"""How many units each cell of the population holds, and the estimates that follow."""
