"""The one loop that drives every problem and feeds the results."""
