"""A model store as a series of snapshots, of which the root names the last two.

A snapshot is written once, under a name of its own, and counts only when the root names it. So a
writer that dies, or that meets another, can lose work but cannot damage what was committed.
"""

import contextlib
import errno
import re
import secrets
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from dkdpp.errors import DamagedStoreError, DkdppWarning, InputError
from dkdpp.store.faults import cause_of, remedy_for
from dkdpp.store.groups import (
    Arrays,
    Meta,
    read_attributes,
    read_group,
    write_attributes,
    write_group,
)
from dkdpp.store.place import Place, draft_name, is_draft
from dkdpp.store.root import check_output, check_writable, is_vacant, kind_of, read_root, write_root

_NAME = re.compile(r"snapshot-(\d+)-[0-9a-f]{8}")
_CLAIM = "dkdpp-writer"
_REREADS = 20


@dataclass(frozen=True)
class Snapshot:
    arrays: Arrays
    meta: Meta
    entry: Meta  # Its name and digest, as the root lists it.
    listing: list[Meta]  # All that the store listed at the time.


def read_latest(place: Place) -> Snapshot:
    """The newest whole snapshot, with a warning if a newer one or the root is damaged."""
    for _ in range(_REREADS):
        listing, faults = _listed(place)
        found = None
        for entry in listing:
            try:
                found = Snapshot(
                    *read_group(place / entry["name"], entry["digest"]), entry, listing
                )
                break
            except DamagedStoreError:
                faults.append(entry["name"])
        if faults and _listed(place)[0] != listing:
            continue  # No damage: a writer has moved on, and pruned.
        if found is None and _is_unborn(place):
            raise InputError(f"{place} holds no checkpoint yet. Let its run go on, or resume it.")
        if found is None:
            raise DamagedStoreError(
                f"{place / faults[0]} is missing or damaged, and no whole checkpoint is left. "
                "Restore it, or fit again with --overwrite."
            )
        if faults:
            message = (
                f"{place / faults[0]} is missing or damaged. Using the last whole checkpoint, "
                f"{found.entry['name']}."
            )
            warnings.warn(message, DkdppWarning, stacklevel=4)
        return found
    raise InputError(f"{place} is rewritten faster than it can be read. Try again.")


def holds_model(place: Place) -> bool:
    """Whether this is a model's store, whatever its state."""
    return kind_of(place) == "model" or any(
        n == _CLAIM or _NAME.fullmatch(n) for n in place.names()
    )


def holds_snapshot(place: Place) -> bool:
    """Whether this is a model's store with something to lose."""
    return holds_model(place) and not _is_unborn(place)


def check_model_output(place: Place, overwrite: bool, remedy: str = "") -> None:
    """Refuse a place that cannot take a new model. A damaged model counts as a model."""
    if not holds_model(place):
        check_output(place, "model", overwrite)
    elif overwrite or _is_unborn(place):
        check_writable(place, "model")
    else:
        raise InputError(
            f"{place} already holds a model. Choose another path, {remedy}or pass --overwrite "
            "(overwrite=True) to replace it."
        )


def _is_unborn(place: Place) -> bool:
    """Whether a writer has claimed the place, and has not yet finished a snapshot."""
    names = place.names()
    return (
        _CLAIM in names
        and "zarr.json" not in names
        and not any(read_attributes(place / name) for _, name in _numbered(place))
    )


def _listed(place: Place) -> tuple[list[Meta], list[str]]:
    """The committed snapshots, newest first; or all that are there, and the damaged root."""
    try:
        return read_root(place, "model")["snapshots"], []
    except DamagedStoreError:
        if not holds_model(place):
            raise
    entries = [{"name": name, "digest": None} for _, name in reversed(_numbered(place))]
    return entries, ["zarr.json"]


def _numbered(place: Place) -> list[tuple[int, str]]:
    return sorted((int(m[1]), m[0]) for m in map(_NAME.fullmatch, place.names()) if m)


class Writer:
    """Commits snapshots for one run.

    A writer claims the store from whoever has it, dead or alive; a live one stops at its next
    commit. Only with `overwrite`, or by `resume`, does it claim a store that holds a snapshot.
    """

    def __init__(self, place: Place, *, overwrite: bool) -> None:
        self.place = place
        self._overwrite = overwrite
        self._token = secrets.token_hex(8)
        self._previous: Meta | None = None
        self._claimed = False

    def resume(self, seen: Snapshot) -> Snapshot:
        """Claim the store, and give its last snapshot: `seen`, unless a writer has moved on."""
        with self._writing():
            self._claim(self.place)
        latest = seen if _listed(self.place)[0] == seen.listing else read_latest(self.place)
        self._previous, self._claimed = latest.entry, True
        return latest

    def commit(self, arrays: Arrays, meta: Meta, version: int = 1) -> None:
        """Write a snapshot of this format version, make it the current one, and prune."""
        with self._writing(), self.place.appearing_whole() as place:
            if not self._claimed:
                self._check_free(place)
                self._claim(place)
                self._check_free(place)  # From the claim on, nobody else can commit.
                # What a failed commit leaves there is then not taken for another run's work.
                self._claimed = place is self.place
            entry = self._commit(place, arrays, meta, version)
        self._previous, self._claimed = entry, True

    def release(self) -> None:
        """Give up the claim, if it is still this writer's. One that stays blocks nobody."""
        with contextlib.suppress(OSError):
            if self._has_claim(self.place):
                (self.place / _CLAIM).remove()

    def _claim(self, place: Place) -> None:
        write_attributes(place / _CLAIM, {"token": self._token})
        for name in filter(is_draft, place.names()):
            (place / name).remove()

    def _commit(self, place: Place, arrays: Arrays, meta: Meta, version: int) -> Meta:
        existing = _numbered(place)
        number = existing[-1][0] + 1 if existing else 1
        name, staged = f"snapshot-{number:06d}-{secrets.token_hex(4)}", place / draft_name("root")
        self._check_claim(place)
        try:
            entry = {"name": name, "digest": write_group(place / name, arrays, meta)}
            entries = [entry, self._previous] if self._previous else [entry]
            # A successor removes drafts after it claims. So a root that is staged before the
            # claim is checked either lands before the successor reads, or never.
            write_root(staged, "model", {"snapshots": entries}, version)
            self._check_claim(place)
        except BaseException:
            _discard(place / name, staged)
            self._check_claim(place)  # A successor's pruning may be what broke the write.
            raise
        try:
            (staged / "zarr.json").move(place / "zarr.json")
        except OSError:
            self._check_claim(place)
            raise
        # Only what was there before this snapshot began, so never the work of a successor.
        stale = {name for _, name in existing} - {entry["name"] for entry in entries}
        _discard(staged, *(place / name for name in stale))
        return entry

    def _has_claim(self, place: Place) -> bool:
        return (read_attributes(place / _CLAIM) or {}).get("token") == self._token

    def _check_claim(self, place: Place) -> None:
        if not self._has_claim(place):
            raise InputError(
                f"Another run has taken over {self.place}, or it was removed, so this one stops. "
                "Give each run a store of its own."
            )

    def _check_free(self, place: Place) -> None:
        if not (is_vacant(place) or _is_unborn(place) or (self._overwrite and holds_model(place))):
            raise InputError(
                f"Something else has been written to {self.place} since this run began. "
                "Give each run a store of its own."
            )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self._claimed and error.errno in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOENT):
                self._check_free(self.place)  # The draft may have lost a race for the name.
            remedy = remedy_for(error) or "Free some space or mend the storage, and run again"
            failure = OSError(
                f"Cannot write to {self.place}: {cause_of(error)}. Whatever it held is intact. "
                f"{remedy}; a fit goes on with --resume."
            )
            failure.errno = error.errno
            raise failure from error


def _discard(*places: Place) -> None:
    """Delete these until one fails. A later commit tries again."""
    for place in places:
        if not place.discard():
            return
