"""Write examples/baskets.csv: synthetic shopping baskets, drawn from a known KronDPP.

Shoppers rarely take two brands of one product, nor both of two products that do the same job.
"""

from pathlib import Path

import numpy as np

import dkdpp

PRODUCTS = ["tea", "coffee", "butter", "margarine", "rice", "pasta", "jam", "honey"]
BRANDS = ["budget", "classic", "organic"]


def main() -> None:
    substitutes = np.kron(np.eye(4), [[1, 0.9], [0.9, 1]])
    demand = np.sqrt([0.9, 1.0, 0.7, 0.3, 0.5, 0.8, 0.4, 0.2])
    brands = 0.1 * np.eye(3) + 0.9
    share = np.sqrt([0.5, 0.6, 0.25])
    factors = [substitutes * np.outer(demand, demand), brands * np.outer(share, share)]
    items = [f"{brand} {product}" for product in PRODUCTS for brand in BRANDS]
    baskets = dkdpp.KronDPP(factors, items, nonempty=True).sample(3000, rng=0)
    here = Path(__file__).parent
    (here / "baskets.csv").write_text("".join(",".join(basket) + "\n" for basket in baskets))
    (here / "items.txt").write_text("".join(item + "\n" for item in items))


if __name__ == "__main__":
    main()
