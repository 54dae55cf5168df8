"""The statistical model, on NumPy and SciPy alone. It sees data only through moments."""
