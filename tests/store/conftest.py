import secrets

import pytest
import s3fs

from dkdpp.store import faults
from tests.store.object_stores import SeaweedFS, relay_to, use_s3


@pytest.fixture
def impatient(monkeypatch):
    """Retries that run out in a moment."""
    monkeypatch.setattr(faults, "RETRY_SECONDS", 0.2)
    monkeypatch.setattr(faults, "_given_up", {})


@pytest.fixture(scope="package")
def seaweed_server(tmp_path_factory):
    with SeaweedFS(tmp_path_factory.mktemp("seaweed")) as server:
        yield server


@pytest.fixture
def seaweed(seaweed_server, monkeypatch):
    """The URL of a fresh bucket on SeaweedFS, for a user who may read, list and write."""
    seaweed_server.admin.mkdir(bucket := f"test-{secrets.token_hex(4)}")
    use_s3(monkeypatch, seaweed_server.endpoint, "user")
    yield f"s3://{bucket}"
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(params=["s3", pytest.param("seaweed", marks=pytest.mark.slow)])
def bucket(request, monkeypatch):
    """A bucket of the mock or of SeaweedFS, as `.url` of a relay that can make it fail."""
    url = request.getfixturevalue(request.param)
    if request.param == "s3":
        endpoint = request.getfixturevalue("s3_endpoint")
    else:
        endpoint = request.getfixturevalue("seaweed_server").endpoint
    with relay_to(endpoint) as relay:
        relay.url = url
        use_s3(monkeypatch, relay.endpoint, "user")
        yield relay
    s3fs.S3FileSystem.clear_instance_cache()
