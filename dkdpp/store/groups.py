"""Write-once Zarr groups of arrays, verified by a digest when they are read.

Zarr reads a missing chunk as zeros, so a group lists the SHA-256 of each array's values, and
whoever points to the group keeps the SHA-256 of that list.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from dkdpp.errors import DamagedStoreError
from dkdpp.store.place import Place

Arrays: TypeAlias = dict[str, NDArray[Any]]
Meta: TypeAlias = dict[str, Any]

_CHUNK_ELEMENTS = 2**22


def digest_of(value: Any) -> str:
    """The SHA-256 of an array's values, or of a JSON value."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "TO":
            little_endian = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
            return hashlib.sha256(little_endian.reshape(-1).view(np.uint8).data).hexdigest()
        value = value.tolist()
    return hashlib.sha256(json.dumps(value, sort_keys=True, allow_nan=False).encode()).hexdigest()


def write_attributes(place: Place, content: Meta) -> None:
    """Make `place` a Zarr group with this content under its attribute "dkdpp", atomically."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": {"dkdpp": content}}
    (place / "zarr.json").write(json.dumps(document, indent=1, allow_nan=False).encode())


def read_attributes(place: Place) -> Meta | None:
    """What `write_attributes` wrote, or None if nothing of the kind is there."""
    try:
        content = json.loads((place / "zarr.json").read())["attributes"]["dkdpp"]
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return content if isinstance(content, dict) else None


def seal(content: Meta) -> Meta:
    """The content with its own digest."""
    return {**content, "digest": digest_of(content)}


def is_sealed(content: Meta) -> bool:
    """Whether the content still matches the digest that `seal` gave it."""
    try:
        rest = {key: value for key, value in content.items() if key != "digest"}
        return content.get("digest") == digest_of(rest)
    except ValueError:
        return False


def write_group(place: Place, arrays: Mapping[str, NDArray[Any]], meta: Meta) -> str:
    """Write arrays and JSON metadata durably, and return the group's digest.

    Text arrays must have NumPy's `StringDType`.
    """
    listing = {}
    for name, values in arrays.items():
        rows = max(1, min(len(values), _CHUNK_ELEMENTS * len(values) // max(1, values.size)))
        zarr.create_array(
            (place / name).zarr_store(read_only=False),
            shape=values.shape,
            dtype=str if values.dtype.kind == "T" else values.dtype,
            chunks=(rows, *(max(1, size) for size in values.shape[1:])),
            compressors=ZstdCodec(level=1, checksum=True),
            config={"write_empty_chunks": True},
            overwrite=True,  # A Dask task may run twice.
        )[...] = values
        listing[name] = {"shape": list(values.shape), "digest": digest_of(values)}
    if arrays:
        place.sync()
    content = seal({"arrays": listing, "meta": json.loads(json.dumps(meta))})
    write_attributes(place, content)
    return str(content["digest"])


def read_group(place: Place, digest: str | None) -> tuple[Arrays, Meta]:
    """Read a group whole. With no digest, the group is checked against its own."""
    content = read_attributes(place)
    if content is None or not is_sealed(content) or digest not in (None, content["digest"]):
        raise DamagedStoreError(f"{place} is missing or damaged. Restore it, or write it again.")
    arrays = {name: _read_array(place / name, **entry) for name, entry in content["arrays"].items()}
    return arrays, content["meta"]


def _read_array(place: Place, shape: list[int], digest: str) -> NDArray[Any]:
    cause = None
    try:
        array = zarr.open_array(place.zarr_store(read_only=True), mode="r", zarr_format=3)
        if list(array.shape) == shape and digest_of(values := np.asarray(array[...])) == digest:
            return values
    except (PermissionError, ConnectionError, TimeoutError):
        raise
    except Exception as error:  # Damaged bytes fail in whichever parser or codec meets them.
        cause = error
    message = f"{place} is missing or damaged. Restore it, or write it again."
    raise DamagedStoreError(message) from cause
