"""What only a real object store shows: its own permissions and listings, and its death."""

import threading

import pytest
from distributed import Client, SchedulerPlugin

import dkdpp
from dkdpp import InputError
from dkdpp.store import faults, remote
from dkdpp.store.place import Place
from tests.clusters import local_cluster
from tests.runs import assert_same_model, running
from tests.store.object_stores import use_s3
from tests.store.test_remote_faults import DATA, MODEL, OPTIONS, TEXT, assert_one_line

pytestmark = pytest.mark.slow


def test_the_server_s_own_permissions(seaweed, seaweed_server, monkeypatch, run, tmp_path):
    Place(data := f"{seaweed}/data.csv").write(TEXT)
    MODEL.save(model := f"{seaweed}/model")
    seaweed_server.deny_deleting(seaweed.removeprefix("s3://"))
    assert_one_line(run("fit", data, "-o", f"{seaweed}/new"), 2, "s3:DeleteObject")
    use_s3(monkeypatch, seaweed_server.endpoint, "reader")
    assert_same_model(dkdpp.load(model), MODEL)
    assert_one_line(run("fit", data, "-o", f"{seaweed}/new"), 2, "s3:PutObject")
    for user in "stranger", "unknown":
        use_s3(monkeypatch, seaweed_server.endpoint, user)
        assert_one_line(run("fit", data, "-o", tmp_path / "model"), 2, "read is denied")
        assert_one_line(run("sample", model), 1, "read is denied")


def test_a_missing_bucket_is_refused_unless_the_key_may_make_it(
    seaweed, seaweed_server, monkeypatch
):
    with pytest.raises(InputError, match="Cannot write"):
        MODEL.save(f"{seaweed}-missing/model")
    use_s3(monkeypatch, seaweed_server.endpoint, "admin")
    MODEL.save(f"{seaweed}-missing/model")
    assert_same_model(dkdpp.load(f"{seaweed}-missing/model"), MODEL)


def test_an_emptied_prefix_can_be_used_again_at_once(seaweed, seaweed_server):
    for _ in range(2):
        dkdpp.prepare(DATA, f"{seaweed}/store")
        seaweed_server.admin.rm(seaweed_server.admin.find(f"{seaweed}/store"))
        MODEL.save(f"{seaweed}/store")
        seaweed_server.admin.rm(seaweed_server.admin.find(f"{seaweed}/store"))


def test_the_server_restarts_while_input_is_read(seaweed, seaweed_server, monkeypatch):
    Place(data := f"{seaweed}/data.csv").write(TEXT)
    restart, read = threading.Thread(target=seaweed_server.start), remote._RemoteFile.readinto

    def read_after_a_kill(file, buffer):
        if restart.ident is None:
            seaweed_server.kill()
            restart.start()
        return read(file, buffer)

    monkeypatch.setattr(remote._RemoteFile, "readinto", read_after_a_kill)
    monkeypatch.setattr(faults, "RETRY_SECONDS", 240)  # A busy machine starts it slowly.
    assert list(dkdpp.read_subsets(data)) == DATA
    restart.join()


def test_the_server_stops_under_a_cluster(seaweed, seaweed_server, tmp_path):
    """The error is raised on a worker, and reaches the user as one line."""
    Place(source := f"{seaweed}/data.csv").write(TEXT * 150)
    prelude = "import dkdpp.store.faults as f; f.RETRY_SECONDS = 1"
    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        client.run(exec, prelude)

        class Stop(SchedulerPlugin):
            def update_graph(self, *_, **__):
                seaweed_server.kill()

        cluster.scheduler.add_plugin(Stop())
        where = "-o", tmp_path / "model", "--scheduler", client.scheduler.address
        try:
            with running("fit", source, *where, prelude=prelude) as process:
                reading, first_subsets, said = process.stderr.read().splitlines()
                assert process.wait() == 1, said
        finally:
            seaweed_server.kill()
            seaweed_server.start()
    assert reading.startswith("Reading")
    assert first_subsets.startswith("First subsets")
    assert said.startswith(f"error: Cannot reach {seaweed}/data")
    assert "does not answer" in said


def test_a_fit_on_a_cluster_from_the_store_and_back(seaweed):
    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        Place(source := f"{seaweed}/data.csv").write(TEXT)
        data = dkdpp.prepare(source, f"{seaweed}/data.zarr", client=client)
        for iterations in 2, 3:
            options = OPTIONS | {"max_iter": iterations, "resume": True}
            dkdpp.fit(data, store=f"{seaweed}/model", client=client, **options)
    assert_same_model(dkdpp.load(f"{seaweed}/model"), dkdpp.fit(data, **OPTIONS))
