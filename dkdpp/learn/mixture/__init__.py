"""Learning a mixture of DPPs over bundles. `learner` joins the parts, and docs/mixture.md explains.

A subset's probability has two factors, which share no parameter and are learned apart: that of its
bundles under the components (`em`, `objective`), and that of the part of each bundle (`parts`).

The components may form several *mixtures* of equal size, each fitted to all the data from a start
of its own. The model is their average, which predicts better than any one of them.
"""
