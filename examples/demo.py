"""Learn from the synthetic data in this folder, and show what the models find."""

from pathlib import Path

import dkdpp

HERE = Path(__file__).parent


def find_substitutes() -> None:
    """A KronDPP, on baskets whose items form a grid of products and brands."""
    baskets = dkdpp.read_subsets(HERE / "baskets.csv")
    items = (HERE / "items.txt").read_text().splitlines()
    train, test = baskets[:2400], baskets[2400:]
    print(f"\n1. A Kronecker DPP, from {len(train):,} synthetic baskets of 8 products in 3 brands")
    model = dkdpp.fit(train, items=items, shape=(8, 3), layout="order", nonempty=True, rng=0)
    print(f"\nOn {len(test)} baskets that it has not seen:\n  {dkdpp.score(model, test).verdict}")

    given = "classic tea"
    before = dict(zip(items, model.marginals(), strict=True))
    after = dict(zip(items, model.marginals(given=[given]), strict=True))
    print(f"\nWith {given} in the basket, other hot drinks become less likely, and pasta does not:")
    for item in ("budget tea", "classic coffee", "classic pasta"):
        print(f"  {item:<15} {before[item]:4.0%} -> {after[item]:4.0%}")
    print(f"\nA popular and diverse set of four:\n  {', '.join(map(str, model.select(4)))}")


def complete_orders() -> None:
    """The best of the three models, on orders whose items go together."""
    orders = dkdpp.read_subsets(HERE / "orders.csv", group="Order", item="SKU", name="Product")
    print(f"\n2. Which model suits a shop's {len(orders):,} synthetic orders?\n", flush=True)
    comparison = dkdpp.evaluate(orders, rng=0)
    print(comparison)

    model = dkdpp.fit(orders, model=comparison.best, nonempty=True, rng=0)
    codes = {name: code for code, name in model.names.items()}
    print("\nWhat is missing from each basket?")
    for basket in ["Classic spaghetti"], ["Classic flour", "Organic eggs"], ["Torch"]:
        best = model.complete([codes[name] for name in basket], top=2)
        answers = [f"{model.names[code]} ({chance:.0%})" for code, chance in best]
        print(f"  {' + '.join(basket):<29} -> {', '.join(answers)}")


if __name__ == "__main__":
    print("The first run compiles dkdpp's inner loops, which takes up to a minute.", flush=True)
    find_substitutes()
    complete_orders()
