"""The kernel L = diag(d) + F Fᵀ with r columns in F, for which everything costs O(N r²)."""
