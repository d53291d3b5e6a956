"""`AutoController`, our extension of the paper's method. docs/auto-method.md has its equations, (1) to (10).

`plain` states them in NumPy. The other modules are compiled: `model`, `store`, `filtering` and `evidence` say how
probable a model is, `selection`, `search` and `learning` look for a better one, and `doubt`, `planning` and `probing`
act on it.
"""
