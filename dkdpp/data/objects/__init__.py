"""Subsets in Python objects. pandas, Arrow and SciPy are imported only for their own objects."""
