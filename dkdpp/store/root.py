"""The root of a store: its kind, its format version, and what it has committed."""

from typing import Literal, TypeAlias

from dkdpp.errors import DamagedStoreError, InputError
from dkdpp.store.faults import cause_of, remedy_for
from dkdpp.store.groups import Meta, is_sealed, read_attributes, seal, write_attributes
from dkdpp.store.place import Place, is_draft

Kind: TypeAlias = Literal["model", "data"]

FORMAT_VERSIONS: dict[Kind, int] = {"model": 2, "data": 1}
"""The highest versions that can be read. A store is written at the lowest that holds it."""
_NAMES = {"model": "a model", "data": "prepared data"}


def write_root(place: Place, kind: Kind, meta: Meta, version: int = 1) -> None:
    """Commit: replace the store's root atomically."""
    content = {"kind": kind, "format_version": version, "meta": meta}
    write_attributes(place, seal(content))


def kind_of(place: Place) -> Kind | None:
    """What the store's root says that it holds, or None for anything but a dkdpp store."""
    stated = (read_attributes(place) or {}).get("kind")
    return next((kind for kind in FORMAT_VERSIONS if kind == stated), None)


def read_root(place: Place, kind: Kind) -> Meta:
    """The metadata that `write_root` committed."""
    content = read_attributes(place)
    if content is None and not place.exists():
        raise InputError(f"{place} does not exist. Give the path of {_NAMES[kind]}.")
    if content is None or "kind" not in content:
        raise DamagedStoreError(
            f"{place} is not a dkdpp store, or its zarr.json is missing or damaged. "
            f"Give the path of {_NAMES[kind]}."
        )
    if not is_sealed(content):
        raise DamagedStoreError(f"{place}/zarr.json is damaged. Restore it, or write it again.")
    if content["kind"] != kind:
        held = _NAMES.get(content["kind"], "something else")
        raise InputError(f"{place} holds {held}. Give the path of {_NAMES[kind]}.")
    if content["format_version"] > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{place} has format version {content['format_version']}, and this dkdpp reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade dkdpp."
        )
    return dict(content["meta"])


def is_vacant(place: Place) -> bool:
    """Whether nothing is here, or an empty folder."""
    if place.is_file():
        return False
    return all(is_draft(name) or name == "lost+found" for name in place.names())


def check_output(place: Place, kind: Kind, overwrite: bool) -> None:
    """Refuse a place that cannot take a new store. Only a store of the same kind is replaced."""
    if not is_vacant(place):
        _check_replaceable(place, kind, overwrite)
    check_writable(place, kind)


def check_writable(place: Place, kind: Kind) -> None:
    """Find out now, before the work, that its result could not be written."""
    try:
        # A model's writer shuts out its predecessor by deleting that one's drafts.
        place.probe(must_delete=kind == "model")
    except OSError as error:
        remedy = "Choose another path" if place.is_local else "Check the bucket and the credentials"
        message = f"Cannot write to {place}: {cause_of(error)}. {remedy_for(error) or remedy}."
        raise InputError(message) from error


def _check_replaceable(place: Place, kind: Kind, overwrite: bool) -> None:
    if kind_of(place) != kind:
        raise InputError(
            f"{place} already holds something that is not {_NAMES[kind]}, and dkdpp will not "
            "overwrite it. Choose another path, or remove it yourself."
        )
    if not overwrite:
        raise InputError(
            f"{place} already holds {_NAMES[kind]}. Choose another path, or pass --overwrite "
            "(overwrite=True) to replace it."
        )
