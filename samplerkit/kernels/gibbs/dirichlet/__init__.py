"""The Dirichlet's loops."""
