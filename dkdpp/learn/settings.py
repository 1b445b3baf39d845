"""All that a resumed run must share with the first, as JSON that can be shown to the user."""

from collections.abc import Iterable

from dkdpp.data import Subsets
from dkdpp.kernels.base import Parameters
from dkdpp.labels import Catalogue
from dkdpp.learn.options import Options
from dkdpp.store.groups import Meta, digest_of

_SAMPLED_SHARDS = 64


def settings_of(
    data: Subsets,
    options: Options,
    *,
    items: Catalogue | None,
    init: str | Parameters,
    inherited: Catalogue | None,
) -> Meta:
    """Released runs hold these very texts, so none may change. `inherited` are init's items."""
    if not isinstance(init, str):
        digest = digest_of([*map(digest_of, init.values()), _summary(inherited)])
        init = f"given factors ({digest[:12]})"
    settings = vars(options) | {
        "data": f"{len(data):,} subsets of {len(data.items):,} items ({data.fingerprint[:16]})",
        "items": _summary(items),
        "init": init,
        "tol": options.least_gain,
        "shape": options.shape and list(options.shape),
    }
    del settings["max_iter"]
    if not isinstance(options.bundles, bool):
        settings["bundles"] = f"{len(options.bundles):,} lists ({_digest(options.bundles)})"
    if options.validation or options.batch_size:  # These choose subsets by their position.
        extents = [[handle.subsets, handle.occurrences] for handle in data.shards]
        sampled = (h.load() for h in data.shards[:: -(-len(data.shards) // _SAMPLED_SHARDS)])
        contents = [[digest_of(s.offsets), digest_of(s.members)] for s in sampled]
        settings["the order of the data"] = digest_of([extents, contents])[:12]
    return settings


def _summary(items: Catalogue | None) -> str | None:
    return None if items is None else f"{len(items):,} labels ({_digest(items.labels)})"


def _digest(values: Iterable[object]) -> str:
    return digest_of([repr(value) for value in values])[:12]
