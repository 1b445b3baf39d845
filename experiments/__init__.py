"""The experiments of Mariet and Sra (2016), a module each. docs/paper.md describes them."""
