import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkdpp.cluster.tree import reduce_tasks, runs_of, tree_sum


@given(count=st.integers(1, 600), power=st.integers(0, 10), seed=st.integers(0, 99))
def test_the_bits_of_a_sum_do_not_depend_on_the_size_of_the_tasks(count, power, seed):
    rng = np.random.default_rng(seed)
    leaves = list(rng.normal(size=(count, 20)) * 10.0 ** rng.integers(-3, 3, (count, 20)))
    tasks = [tree_sum(run) for run in runs_of(leaves, 2**power)]
    total = reduce_tasks(tasks, lambda function, *parts: function(*parts))
    np.testing.assert_array_equal(total, tree_sum(leaves))
    np.testing.assert_allclose(total, np.sum(leaves, axis=0), atol=1e-9)
