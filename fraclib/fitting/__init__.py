"""Estimate a model's parameters, orders and initial values from data."""
