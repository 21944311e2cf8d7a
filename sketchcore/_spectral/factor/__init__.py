"""The approximate Cholesky factor of a Laplacian: how it is made, shared among threads and applied."""
