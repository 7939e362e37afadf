"""What is read off a solution: its projection, its extremes, and an estimate of its error."""
