import shutil

import numpy as np
import pytest
import zarr
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from dkdpp import DamagedStoreError, InputError
from dkdpp.store import groups
from dkdpp.store.groups import read_group, write_group
from dkdpp.store.labels import decode_labels, encode_labels
from dkdpp.store.place import Place

MEMORY = Place("memory://groups")

TEXT = st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("\0\udc80 \n\"'"))
SCALARS = TEXT | st.integers() | st.booleans() | st.floats(allow_nan=False)
LABELS = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=5)
RANGES = st.builds(range, st.integers(), st.integers(), st.integers().filter(bool))


@given(st.lists(TEXT) | st.lists(st.integers()) | st.lists(LABELS) | RANGES)
@example(["", "a\0", "007", "NaN"])
@example([2**63 - 1, -(2**63)])
@example([7, "7", 7.5, (7,), ()])
def test_labels_keep_their_values_and_types(labels):
    digest = write_group(MEMORY, *encode_labels(labels))
    assert repr(decode_labels(*read_group(MEMORY, digest))) == repr(labels)


@pytest.mark.parametrize("label", [b"bytes", frozenset([1]), (1, object())])
def test_a_label_that_cannot_be_stored_is_named(label):
    with pytest.raises(InputError, match="cannot be stored"):
        encode_labels(["a", label])


@given(
    arrays.arrays(
        st.sampled_from([np.uint8, np.int32, np.int64, np.float64]),
        arrays.array_shapes(max_dims=2, min_side=0),
    )
)
def test_arrays_keep_their_bits(values):
    MEMORY.remove()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(groups, "_CHUNK_ELEMENTS", 4)
        digest = write_group(MEMORY, {"a": values.T}, {"flag": np.True_})
    found, meta = read_group(MEMORY, digest)
    assert (found["a"].dtype, found["a"].shape) == (values.dtype, values.T.shape)
    assert found["a"].tobytes() == values.T.tobytes()
    assert meta == {"flag": True}


def test_plain_zarr_reads_an_array_of_several_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(groups, "_CHUNK_ELEMENTS", 8)
    values = np.arange(21.0).reshape(7, 3)
    write_group(Place(tmp_path), {"a": values}, {})
    array = zarr.open_group(tmp_path, mode="r")["a"]
    assert array.nchunks == 4
    np.testing.assert_array_equal(array[...], values)


@pytest.mark.parametrize("part", ["", "a", "a/c/0"])
def test_a_sound_part_of_another_group_is_noticed(tmp_path, part):
    digest = write_group(Place(tmp_path / "one"), {"a": np.arange(3)}, {})
    write_group(Place(tmp_path / "two"), {"a": np.arange(1, 4)}, {})
    Place(tmp_path / "one" / part).remove()
    shutil.move(tmp_path / "two" / part, tmp_path / "one" / part)
    with pytest.raises(DamagedStoreError):
        read_group(Place(tmp_path / "one"), digest)


def test_the_same_bytes_under_another_type_are_noticed(tmp_path):
    digest = write_group(Place(tmp_path), {"a": np.array([200], np.uint8)}, {})
    document = tmp_path / "a" / "zarr.json"
    document.write_text(document.read_text().replace("uint8", "int8"))
    with pytest.raises(DamagedStoreError):
        read_group(Place(tmp_path), digest)
