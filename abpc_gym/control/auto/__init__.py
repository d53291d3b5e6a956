"""`AutoController`, our extension of the paper's method: it selects its own model and plans on it."""
