"""Dense linear algebra, and the solvers of the box-constrained and the Riccati problems."""
