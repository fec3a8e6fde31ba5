"""The formats of expression and genotype studies. Each fixes its own orientation."""
