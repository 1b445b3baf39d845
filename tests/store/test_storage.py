"""Storage that is missing, unreachable or full."""

import errno
import shlex
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest
import s3fs
from botocore.exceptions import EndpointConnectionError, NoCredentialsError

import dkdpp
from dkdpp import InputError
from dkdpp.store.place import Place
from tests.runs import assert_same_model, baskets

MODEL = dkdpp.KronDPP([np.eye(2), np.eye(3)], list("abcde"))


def unread():
    return map(pytest.fail, ["The data were read before the store was checked."])


@pytest.mark.parametrize("name", ["a b/é[1]*/model", "deep/er/model.zarr/"])
def test_odd_paths(tmp_path, name):
    for _ in range(2):
        MODEL.save(f"{tmp_path}/{name}", overwrite=True)
    assert_same_model(dkdpp.load(f"file://{tmp_path}/{name}"), MODEL)
    assert len(list((tmp_path / name).iterdir())) == 2


def test_odd_keys_on_s3_leave_their_neighbours_alone(s3):
    for name in ("m", "m1", "m[1]", "m12"):
        Place(f"{s3}/{name}/file").write(b"")
    for name in ("m", "m[1]"):
        Place(f"{s3}/{name}").remove()
    assert Place(s3).names() == ["m1", "m12"]


def test_a_store_that_cannot_be_made_is_refused_before_the_work(tmp_path, s3):
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    for store, cause in [
        (tmp_path / "file" / "model", "file is not a folder"),
        (tmp_path / "link", "link is not a folder"),
        (f"{s3}-missing/model", "bucket does not exist"),
        ("nosuchscheme://model", "Protocol not known"),
    ]:
        with pytest.raises(InputError, match=cause):
            dkdpp.fit(unread(), store=store)
    with pytest.raises(InputError, match="does not exist"):
        dkdpp.load(f"{s3}-missing/model")


@pytest.mark.parametrize(
    "error", [NoCredentialsError(), EndpointConnectionError(endpoint_url="http://127.0.0.1:1")]
)
def test_the_storage_library_s_errors_become_messages(s3, run, monkeypatch, impatient, error):
    async def fail(*_, **__):
        raise error

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", fail)
    for command in (["info", f"{s3}/model"], ["fit", "unread.txt", "-o", f"{s3}/model"]):
        outcome = run(*command)
        assert outcome.code == 1
        assert outcome.err.startswith(f"error: Cannot reach {s3}/model")
        assert str(error) in outcome.err


def test_a_write_that_the_system_cuts_short(tmp_path):
    resource = pytest.importorskip("resource")
    MODEL.save(tmp_path)
    large = dkdpp.KronDPP([np.diag(np.random.default_rng(0).random(600))])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="Whatever it held is intact") as caught:
            large.save(tmp_path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert_same_model(dkdpp.load(tmp_path), MODEL)
    assert len(list(tmp_path.glob("snapshot-*"))) == 1


@pytest.mark.slow
def test_a_disk_that_fills_at_any_point(tmp_path):
    """A run on a small tmpfs, in a mount namespace of its own, with one page more each time."""
    mount = f"mount -t tmpfs -o size=1m tmpfs {shlex.quote(str(tmp_path))}"
    private = ["unshare", "--mount", "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*private, mount], check=False).returncode:
        pytest.skip("may not mount a tmpfs")
    script = f"""
        import errno, itertools, os, pathlib, shutil, warnings
        import dkdpp
        from dkdpp.learn import checkpoints
        from tests.runs import assert_same_model

        warnings.simplefilter("error")
        checkpoints._PACE = 0
        data, disk = {[*baskets(), []]}, pathlib.Path({str(tmp_path)!r})
        options = dict(rng=0, tol=0, method="krk")
        models = [dkdpp.fit(data, max_iter=n, **options) for n in range(4)]
        store, left = disk / "model", set()
        for pages in itertools.count():
            (disk / "filler").write_bytes(bytes(2**20 - pages * os.statvfs(disk).f_bsize))
            try:
                dkdpp.fit(data, max_iter=3, store=store, **options)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC, error
            done = len(dkdpp.load(store).history) if store.exists() else 0
            left.add(done)
            if done:
                assert_same_model(dkdpp.load(store), models[done])
            (disk / "filler").unlink()
            resumed = dkdpp.fit(data, max_iter=3, store=store, resume=True, **options)
            assert_same_model(resumed, models[3])
            assert os.listdir(disk) == ["model"]
            shutil.rmtree(store)
        assert left == {{0, 1, 2}}, left
        print(pages, "full disks")
    """
    python = shlex.join([sys.executable, "-c", textwrap.dedent(script)])
    subprocess.run([*private, f"{mount} && {python}"], check=True)
