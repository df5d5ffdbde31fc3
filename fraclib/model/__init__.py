"""Compartment models: declared as text, held as formulas, and solved as arrays."""
