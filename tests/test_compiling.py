"""Compiled code is kept where it can be, and the user hears when it cannot.

Folders are made unwritable by putting a file in their place, which holds for root too.
"""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dkdpp.numeric.search import among

PACKAGE = Path(__file__).parent.parent / "dkdpp"
REPORT = """
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    {}
print("compiled" if compiled.buffer else "loaded")
"""
SEARCH = "from dkdpp.numeric.search import among, holds; import numpy; a = numpy.arange(5); "
SEARCH += "assert holds(a, 3) and not among(a, 2, 3)"
SHIP = "from dkdpp.numeric.cache import KernelCache; KernelCache.shipping = True; "


@pytest.fixture
def read_only(tmp_path):
    """Runs Python on a copy of the package, with no cache folder that Numba can write."""
    shutil.copytree(
        PACKAGE, tmp_path / "dkdpp", ignore=shutil.ignore_patterns("__compiled__", "__pycache__")
    )
    for module in (tmp_path / "dkdpp").rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}

    def python(code, **variables):
        environment = kept | {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-W", "always::UserWarning", "-c", REPORT.format(code)]
        options = {"cwd": tmp_path, "capture_output": True, "text": True}
        done = subprocess.run(command, env=environment | variables, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()[-1], done.stderr

    return python


def test_a_read_only_install_warns_once_and_the_remedy_works(read_only, tmp_path):
    outcome, warned = read_only(SEARCH)
    assert outcome == "compiled"
    assert warned.count("DkdppWarning") == warned.count("Set NUMBA_CACHE_DIR") == 1
    remedy = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert read_only(SEARCH, **remedy) == ("compiled", "")
    next((tmp_path / "cache").rglob("*holds*.nbi")).write_bytes(b"damaged")
    assert read_only(SEARCH, **remedy) == ("compiled", "")
    assert read_only(SEARCH, **remedy) == ("loaded", "")


def test_shipped_kernels_serve_the_same_source_on_the_same_processor(read_only, tmp_path):
    assert read_only(SHIP + SEARCH) == ("compiled", "")
    assert read_only(SEARCH) == ("loaded", "")
    assert read_only(SEARCH, NUMBA_CPU_NAME="generic")[0] == "compiled"
    with (tmp_path / "dkdpp/numeric/stream.py").open("a") as file:
        file.write("\n# Another release.\n")
    assert read_only(SEARCH)[0] == "compiled"


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(among)) is among


@pytest.mark.slow
def test_after_precompiling_the_main_jobs_compile_nothing(read_only):
    read_only("from dkdpp.precompile import main; main()")
    baskets, orders = (str(PACKAGE.parent / f"examples/{n}.csv") for n in ("baskets", "orders"))
    jobs = (
        f"import dkdpp, numpy; data = dkdpp.read_subsets({baskets!r}); "
        "models = [dkdpp.fit(data, model=m, nonempty=False) for m in ('kronecker', 'lowrank')]; "
        f"models += [dkdpp.fit({orders!r}, group='Order', item='SKU', model='mixture')]; "
        "[(m.complete_many([m.items[:1]] * 300), m.log_prob(m.sample(500))) for m in models]; "
        "[(m.sample(), m.sample(k=2, given=m.items[:1])) for m in models]; "
        "dkdpp.diversify(numpy.eye(3, dtype='f4'))"
    )
    assert read_only(jobs)[0] == "loaded"
