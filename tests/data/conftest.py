import pytest

from dkdpp.data import sources
from dkdpp.data.preparing import shuffle
from dkdpp.data.text import decoding


@pytest.fixture
def out_of_core(monkeypatch):
    """Send even tiny files down the route of large ones, in many pieces."""
    monkeypatch.setattr(sources, "SMALL_BYTES", 0)
    monkeypatch.setattr(decoding, "CHUNK", 400)
    monkeypatch.setattr(shuffle, "PARTITION", 3000)


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="data.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
