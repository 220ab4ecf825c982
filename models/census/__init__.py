"""Project the multinomial models onto a census."""
