"""What a parameter is, in any kind of model: its formula, its coefficients, and the labels of its values."""
