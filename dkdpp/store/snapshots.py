"""A model store as a series of snapshots, of which the root names the last two.

A snapshot is written once, under a name of its own, and counts only when the root names it. So a
writer that dies, or that meets another, can lose work but cannot damage what was committed.
"""

import contextlib
import errno
import re
import secrets
import warnings
from dataclasses import dataclass

from dkdpp.errors import DamagedStoreError, DkdppWarning, InputError
from dkdpp.store.groups import (
    Arrays,
    Meta,
    read_attributes,
    read_group,
    write_attributes,
    write_group,
)
from dkdpp.store.place import PARTIAL, Place
from dkdpp.store.root import is_vacant, kind_of, read_root, write_root

_NAME = re.compile(r"snapshot-(\d+)-[0-9a-f]{8}")
_CLAIM = "writer"
_REREADS = 20


@dataclass(frozen=True)
class Snapshot:
    arrays: Arrays
    meta: Meta
    entry: Meta  # Its name and digest, as the root lists it.


def read_latest(place: Place) -> Snapshot:
    """The newest whole snapshot, with a warning if a newer one is damaged."""
    for _ in range(_REREADS):
        entries, faults = _listed(place)
        for entry in entries:
            try:
                arrays, meta = read_group(place / entry["name"], entry["digest"])
            except DamagedStoreError as error:
                if _listed(place)[0] != entries:
                    break  # No damage: a writer has moved on, and pruned it.
                faults.append(error)
                continue
            if faults:
                message = f"{faults[0]} Using the last whole checkpoint, {entry['name']}."
                warnings.warn(message, DkdppWarning, stacklevel=4)
            return Snapshot(arrays, meta, entry)
        else:
            raise faults[0]
    raise InputError(f"{place} is rewritten faster than it can be read. Try again.")


def holds_model(place: Place) -> bool:
    """Whether this is a model's store, whatever the state of its root."""
    return kind_of(place) == "model" or bool(_numbered(place))


def is_unborn(place: Place) -> bool:
    """Whether a writer has claimed the place, and has not yet committed anything."""
    if read_attributes(place / _CLAIM) is None or (place / "zarr.json").exists():
        return False
    return not any(read_attributes(place / name) for _, name in _numbered(place))


def _listed(place: Place) -> tuple[list[Meta], list[DamagedStoreError]]:
    """The committed snapshots, newest first; without a sound root, all that are there."""
    try:
        return read_root(place, "model")["snapshots"], []
    except DamagedStoreError as error:
        return [{"name": name, "digest": None} for _, name in reversed(_numbered(place))], [error]


def _numbered(place: Place) -> list[tuple[int, str]]:
    return sorted((int(m[1]), m[0]) for m in map(_NAME.fullmatch, place.names()) if m)


class Writer:
    """Commits snapshots for one run.

    A writer with `takes_over` claims the store from whoever has it, dead or alive; a live one
    stops at its next commit. `previous` is the entry of the snapshot that the run continues.
    """

    def __init__(self, place: Place, *, takes_over: bool, previous: Meta | None = None) -> None:
        self.place = place
        self._takes_over, self._previous = takes_over, previous
        self._token = secrets.token_hex(8)
        self._claimed = False

    def commit(self, arrays: Arrays, meta: Meta) -> None:
        """Write a snapshot, make it the current one, and prune."""
        try:
            with self.place.appearing_whole() as place:
                self._commit(place, arrays, meta)
        except OSError as error:
            if error.errno == errno.ENOTEMPTY:  # The draft lost a race for the store's name.
                raise _occupied(self.place) from None
            raise OSError(
                error.errno,
                f"Cannot write to {self.place}: {error.strerror or error}. What was saved before "
                "is intact. Free some space or mend the storage, then run again with --resume.",
            ) from error
        finally:
            self._claimed = self._claimed and self.place.exists()  # A draft's claim goes with it.

    def release(self) -> None:
        """Give up the claim, if it is still this writer's."""
        with contextlib.suppress(InputError):
            self._check_claim(self.place)
            (self.place / _CLAIM).remove()

    def _commit(self, place: Place, arrays: Arrays, meta: Meta) -> None:
        if not self._claimed:
            if not (self._takes_over or is_vacant(place)):
                raise _occupied(place)
            write_attributes(place / _CLAIM, {"token": self._token})
            self._claimed = True
        existing = _numbered(place)
        number = existing[-1][0] + 1 if existing else 1
        name = f"snapshot-{number:06d}-{secrets.token_hex(4)}"
        try:
            self._check_claim(place)
            entry = {"name": name, "digest": write_group(place / name, arrays, meta)}
            self._check_claim(place)
        except BaseException:
            with contextlib.suppress(OSError):
                (place / name).remove()
            self._check_claim(place)  # A successor's pruning may be what broke the write.
            raise
        entries = [entry, self._previous] if self._previous else [entry]
        write_root(place, "model", {"snapshots": entries})
        self._previous = entry
        # Only what was there before this snapshot began, so never the work of a successor.
        stale = {name for _, name in existing} - {entry["name"] for entry in entries}
        for name in [*stale, *(name for name in place.names() if name.endswith(PARTIAL))]:
            with contextlib.suppress(OSError):  # The next commit tries again.
                (place / name).remove()

    def _check_claim(self, place: Place) -> None:
        if (read_attributes(place / _CLAIM) or {}).get("token") != self._token:
            raise InputError(
                f"Another run has taken over {self.place}, so this one stops. "
                "Give each run a store of its own."
            )


def _occupied(place: Place) -> InputError:
    return InputError(f"Another run has begun to write {place}. Give each run a store of its own.")
