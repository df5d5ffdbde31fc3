"""What a model's formulas say without a simulation: R0, equilibria and their stability."""
