def test_prepare_reports_and_info_agrees(run, tmp_path):
    (tmp_path / "orders.csv").write_text("Order;Product\n1;tea\n2;jam\n1;jam\n")
    store = tmp_path / "data.zarr"
    columns = ["--group", "order", "--item", "product"]
    made = run(
        "prepare", tmp_path / "orders.csv", "-o", store, *columns, "--max-union", 3, "--json"
    )
    expected = {"subsets": 2, "items": 2, "occurrences": 3, "max_size": 2}
    assert made.json.items() >= (expected | {"clusters": 2}).items()
    assert run("info", store, "--json").json.items() >= expected.items()
    assert "semicolon" in run("info", store).out


def test_refusals_exit_2_and_write_nothing(run, tmp_path):
    (tmp_path / "orders.csv").write_text("order,product\n1,tea\n1,jam\n")
    store = tmp_path / "data.zarr"
    for options, remedy in [
        ([], "--group and --item"),
        (["--group", "order", "--item", "product", "--max-union", 2], "at least 3"),
        (["--max-union", 0], "at least 2"),
    ]:
        outcome = run("prepare", tmp_path / "orders.csv", "-o", store, *options)
        assert (outcome.code, outcome.out) == (2, "")
        assert remedy in outcome.err
        assert not store.exists()


def test_overwrite(run, tmp_path):
    (tmp_path / "baskets.txt").write_text("tea jam\njam\n")
    arguments = ["prepare", tmp_path / "baskets.txt", "-o", tmp_path / "data.zarr"]
    assert run(*arguments).code == 0
    assert "--overwrite" in run(*arguments).err
    assert run(*arguments, "--overwrite", "--sep", "none", "--json").json["occurrences"] == 2
