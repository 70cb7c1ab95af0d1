"""The NumPy and the compiled form of each kernel give the same bits."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from mne_rsa_decode._kernels import auc, clusters, streaming
from mne_rsa_decode._kernels.jit import Twins

LAYOUTS = {
    "whole": lambda x: x,
    "single": lambda x: x.astype(np.float32),
    "some times": lambda x: x[:, :, 3:40],
    "backwards": lambda x: x[::-1, :, ::2],
}
ROWS = np.array([7, 0, 3, 4, 5, 11, 1])


@pytest.fixture(params=LAYOUTS)
def data(request):
    x = 1e-5 * (3 + np.random.default_rng(0).standard_normal((12, 20, 45)))
    return LAYOUTS[request.param](x)


@pytest.fixture(params=[np.arange(1, 20), np.array([5, 2, 9])], ids=["run", "picked"])
def cols(request):
    return request.param


def both(twins, *args, outputs):
    """Run each twin on its own copy of the outputs, and give the one result."""
    plain, compiled = ([x.copy() for x in outputs] for _ in range(2))
    twins.plain(*args, *plain)
    twins.compiled(*args, *compiled)
    for a, b in zip(plain, compiled, strict=True):
        assert_array_equal(a, b, strict=True)
    return plain


@pytest.mark.parametrize("large", [0, np.inf], ids=["compiled", "plain"])
def test_moments(data, cols, large, monkeypatch):
    monkeypatch.setattr(streaming, "LARGE", large)
    data[3, 5] = 0.1
    data[4, 2] += 1.0  # an offset 100,000 times the spread
    mean, variance = streaming.trial_moments(data, ROWS, cols, 2, 21)
    chosen = data[ROWS][:, cols, 2:21].astype(float)
    assert_allclose(mean, chosen.mean(axis=2), rtol=1e-13)
    assert_allclose(variance, chosen.var(axis=2), rtol=1e-11, atol=1e-30)
    assert variance[2, cols == 5] == 0


def test_sums_and_residuals(data, cols):
    codes = np.array([0, 1, 0, 0, 1, 0, 0])
    chosen = data[ROWS][:, cols, 2:21].astype(float)
    zeros = np.zeros((2, len(cols), 19))
    (sums,) = both(streaming.add_trials, data, ROWS, cols, 2, codes, outputs=[zeros])
    assert_allclose(sums, [chosen[codes == code].sum(axis=0) for code in (0, 1)])

    scale = np.linspace(1e4, 1e5, len(cols))
    outputs = [np.ones((len(cols), n, 19), data.dtype) for n in (7, 2)]
    args = (data, ROWS, cols, 2, codes, sums / 3, scale)
    out, totals = both(streaming.residuals, *args, outputs=outputs)
    expected = (chosen - sums[codes] / 3) * scale[:, None]
    assert_allclose(out.swapaxes(0, 1), expected, atol=1e-6)
    assert_allclose(totals[:, 1], 1 + expected[codes == 1].sum(axis=0), atol=1e-5)


@pytest.mark.parametrize("runs", [[[1, 22]], [[0, 1], [4, 7], [20, 23]]])
def test_averages(data, cols, runs):
    bounds = np.array([0, 3, 4, 7])
    times = np.concatenate([np.arange(*run) for run in runs])
    out = np.empty((3, len(times), len(cols)))
    args = (data, ROWS, bounds, cols, np.array(runs))
    (out,) = both(streaming.average_by_time, *args, outputs=[out])
    parts = np.split(data[ROWS][:, cols][..., times].astype(float), bounds[1:-1])
    assert_allclose(out, [part.mean(axis=0).T for part in parts], rtol=1e-13)


@pytest.mark.parametrize("n", [9, 300])  # the larger has more wins than a byte holds
def test_areas_under_the_curve(n):
    values = np.random.default_rng(0).standard_normal((4, 3, n + 22))
    values[0] = values[0].round()
    values[1] = 1 + 1e-10 * values[1]
    sides = (values[..., :n], values[..., n:])
    assert_array_equal(auc._compare.plain(*sides), auc._compare.compiled(*sides))


def random_graph(n_nodes):
    joined = np.random.default_rng(0).random((n_nodes, n_nodes)) < 1.5 / n_nodes
    graph = sparse.csr_array(joined | joined.T)
    return graph.indptr, graph.indices


@pytest.mark.parametrize("shape", [(1, 50), (30, 1), (25, 12)])
@pytest.mark.parametrize("limits", [(-0.2, 0.2), (-np.inf, 0.0), (-2.0, 2.0)])
@pytest.mark.parametrize("dof", [0, 9])
def test_clusters(shape, limits, dof):
    maps = np.random.default_rng(0).uniform(-1, 1, (5, *shape))
    maps[0, 0, 0] = 1.0
    maps[1] = 0.0
    settings = (*limits, dof, *random_graph(shape[0]))
    largest = clusters._largest.plain(maps, *settings)
    assert_array_equal(largest, clusters._largest.compiled(maps, *settings))
    for values, expected in zip(maps, largest, strict=True):
        plain = clusters._find.plain(values, *settings)
        for a, b in zip(plain, clusters._find.compiled(values, *settings), strict=True):
            assert_array_equal(a, b, strict=True)
        assert abs(plain[1]).max(initial=0) == expected


def test_one_pass_equals_whole_maps():
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (6, 8))
    data = rng.standard_normal((8, 300, 20)) / 20
    args = (signs, data, -0.1, 0.1, 7, *random_graph(300))
    assert_allclose(
        clusters._largest_in_one_pass(*args), clusters.largest_flipped_masses(*args)
    )


def test_the_plain_twin_gives_way():
    def plain(x):
        return sum(range(10**6)) and "plain"

    twins = Twins(plain, lambda x: "compiled", patience=1e-4)
    assert twins(0) == "plain"
    assert "compiled" in [twins(0) for _ in range(20)]
    twins = Twins(plain, lambda x: "compiled", patience=100, large=5)
    assert [twins(np.ones(n)) for n in (5, 6, 5)] == ["plain", "compiled", "compiled"]


def test_a_cached_kernel_serves_at_once(tmp_path):
    def compiled(x):
        return "compiled"

    compiled.stats = SimpleNamespace(cache_path=tmp_path)
    assert Twins(lambda x: "plain", compiled)(0) == "plain"
    (tmp_path / "test_twins.compiled-1.py311.nbi").touch()
    assert Twins(lambda x: "plain", compiled)(0) == "compiled"
    # That is how Numba names its files.
    auc._by_comparing(*np.zeros((2, 1, 1, 1)))
    assert Twins(auc._compare_plainly, auc._by_comparing).patience == 0


SCRIPT = """
import json
import mne
import numpy as np
import mne_rsa_decode as mrd

mne.set_log_level("error")
rng = np.random.default_rng(0)
y = np.tile(np.arange(5), 10)
info = mne.create_info(20, 100.0, "eeg")
model = rng.random(10)
scores, matrices, fits = [], [], []
for subject in range(6):
    epochs = mne.EpochsArray(rng.standard_normal((50, 20, 15)), info)
    scores.append(mrd.decode(epochs, y, scoring="roc_auc"))
    matrices.append(mrd.generalize(epochs, y))
    fits.append(mrd.compare_rdms(mrd.compute_rdms(epochs, y), model))
tests = [mrd.group_test(x, rng=0) for x in (scores, matrices, fits)]
print(json.dumps([[x.statistic.tolist(), x.p_values.tolist()] for x in tests]))
"""


def test_a_small_script_compiles_nothing_and_gives_the_same(tmp_path):
    def run(script, **more):
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, env=os.environ | more, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    plain = run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))
    impatient = (
        "from mne_rsa_decode._kernels.jit import Twins\n"
        "Twins.__call__ = lambda self, *args: self.compiled(*args)\n"
    )
    assert run(impatient + SCRIPT) == plain
