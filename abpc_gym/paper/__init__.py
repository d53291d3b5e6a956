"""The paper's experiments, its published numbers and its figures."""
