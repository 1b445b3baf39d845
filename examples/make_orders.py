"""Write examples/orders.csv: a synthetic export of a grocer's orders, a row for each order line.

No DPP draws these. A shopper runs one errand, or sometimes two, and takes some of the products
that it needs, each in one of two brands. A few products sell together with a companion.
"""

import csv
from pathlib import Path

import numpy as np

ORDERS = 2000
BRANDS = {"Classic": 0.65, "Organic": 0.35}
ERRANDS = {
    "breakfast": ["coffee", "milk", "muesli", "yoghurt", "jam", "rolls"],
    "pasta night": ["spaghetti", "passata", "parmesan", "basil", "olives", "red wine"],
    "baking": ["flour", "sugar", "eggs", "butter", "cocoa", "vanilla"],
    "barbecue": ["sausages", "buns", "ketchup", "beer", "corn", "mustard"],
    "curry": ["rice", "lentils", "coconut milk", "ginger", "naan", "chutney"],
    "cleaning": ["detergent", "soap", "sponges", "bin bags", "tissues", "polish"],
}
ERRAND_SHARES = [0.3, 0.2, 0.15, 0.13, 0.12, 0.1]
NEEDS = [0.7, 0.6, 0.5, 0.4, 0.3, 0.2]  # The chance of each product of an errand, in turn.
COMPANIONS = {"Torch": "Batteries", "Birthday card": "Gift wrap", "Charcoal": "Firelighters"}


def draw_order(rng: np.random.Generator) -> list[str]:
    names = []
    for errand in rng.choice(list(ERRANDS), 1 + (rng.random() < 0.15), False, ERRAND_SHARES):
        for product, need in zip(ERRANDS[errand], NEEDS, strict=True):
            if rng.random() < need:
                names.append(f"{rng.choice(list(BRANDS), p=list(BRANDS.values()))} {product}")
    for product, companion in COMPANIONS.items():
        if rng.random() < 0.04:
            names += [product, companion] if rng.random() < 0.8 else [product]
    return names or draw_order(rng)


def main() -> None:
    rng = np.random.default_rng(0)
    products = [product for errand in ERRANDS.values() for product in errand]
    names = [f"{brand} {product}" for product in products for brand in BRANDS]
    names += [name for pair in COMPANIONS.items() for name in pair]
    codes = {name: f"P{number}" for number, name in enumerate(names, 101)}
    with open(Path(__file__).with_name("orders.csv"), "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["Order", "SKU", "Product", "Quantity"])
        for order in range(1001, 1001 + ORDERS):
            for name in draw_order(rng):
                writer.writerow([order, codes[name], name, rng.geometric(0.7)])


if __name__ == "__main__":
    main()
