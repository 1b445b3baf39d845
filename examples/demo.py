"""Learn from the synthetic baskets in this folder, and say what the model found."""

from pathlib import Path

import dkdpp


def main() -> None:
    here = Path(__file__).parent
    baskets = list(dkdpp.read_subsets(here / "baskets.csv"))
    items = (here / "items.txt").read_text().splitlines()
    train, test = baskets[:2400], baskets[2400:]
    print(f"Learning from {len(train):,} synthetic baskets of 8 products in 3 brands.")
    print("The first run compiles the kernels, which takes up to a minute.\n", flush=True)
    model = dkdpp.fit(train, items=items, shape=(8, 3), layout="order", nonempty=True, rng=0)

    print(f"On {len(test)} baskets that it has not seen:\n  {dkdpp.score(model, test).verdict}\n")

    given = "classic tea"
    before = dict(zip(items, model.marginals(), strict=True))
    after = dict(zip(items, model.marginals(given=[given]), strict=True))
    print(f"Once {given} is in the basket, its substitutes become unlikely:")
    for item in ("budget tea", "classic coffee", "classic pasta"):
        print(f"  {item:<15} {before[item]:4.0%} -> {after[item]:4.0%}")

    print(f"\nA popular and diverse set of four:\n  {', '.join(map(str, model.select(4)))}")


if __name__ == "__main__":
    main()
