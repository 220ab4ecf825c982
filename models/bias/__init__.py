"""The volunteers' bias: its prior, what can be learnt of it, and the total error."""
