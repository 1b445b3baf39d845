"""A mixture of low-rank DPPs over bundles of items.

A draw chooses a component, draws bundles from its DPP, and then a non-empty part of each bundle.
Shapes are given for N items, B bundles, C components, M modes a bundle, and the rank r.
"""
