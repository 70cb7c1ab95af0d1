"""What scripts written for version 0.1 call and read is still there.

``data/api-0.1.json`` lists the signatures, attributes and flags of that version.
"""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import mne_rsa_decode as mrd
from mne_rsa_decode._cli import _parser
from mne_rsa_decode._utils.files import read_state

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "api-0.1.json").read_text("utf-8"))
# Only the package calls these constructors: they take one of its private objects.
MADE_BY_FUNCTIONS = {"DisplacementCheck", "Inference", "Prevalence", "SlidingReDisCA"}
LINE = [1.0, 2.0, 3.0, 1.0, 2.0, 1.0]


@pytest.mark.parametrize(
    "name", sorted(RELEASED["signatures"].keys() - MADE_BY_FUNCTIONS)
)
def test_signature(name):
    scope = {"inf": np.inf, "nan": np.nan}
    exec(f"def released{RELEASED['signatures'][name]}: pass", scope)
    released = inspect.signature(scope["released"]).parameters
    current = inspect.signature(attrgetter(name)(mrd)).parameters
    for place, (key, old) in enumerate(released.items()):
        new = current[key]
        if old.kind is not old.KEYWORD_ONLY:
            assert new.kind is old.kind, key
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(current).index(key) == place, key
        if old.default is not old.empty:
            assert repr(new.default) == repr(old.default), key
    for key in current.keys() - released.keys():
        assert current[key].default is not inspect.Parameter.empty, key


def test_attributes():
    X = np.random.default_rng(0).standard_normal((20, 4, 5))
    y = np.arange(20) % 2
    objects = [mrd.read_result(path) for path in DATA.glob("format-1/*.h5")]
    objects.append(mrd.WeiRD().fit(X[..., 0], y))
    objects.append(mrd.NoiseNormalizer().fit(X, y))
    objects.append(mrd.FullEpochClassifier("lda-pca").fit(X, y))
    by_class = {type(x).__name__: x for x in objects}
    for name, attributes in RELEASED["attributes"].items():
        missing = [x for x in attributes.split() if not hasattr(by_class[name], x)]
        assert not missing, name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    start = ["run", "a-epo.fif", "b-epo.fif"] if command == "run" else [command]
    defaults = vars(_parser().parse_args(start))
    for flag, old in RELEASED["flags"][command].items():
        values = {None: ["1"], 0: [], "+": ["1", "2"]}[old["nargs"]]
        given = vars(_parser().parse_args([*start, flag, *values]))
        (key,) = [key for key in given if given[key] != defaults[key]]
        default = defaults[key]
        assert repr(str(default) if key == "output" else default) == old["default"]


@pytest.fixture(scope="module")
def epochs(make_epochs):
    return make_epochs((6, 6, 6, 6))


@pytest.fixture(scope="module")
def group(make_epochs):
    return [mrd.compute_rdms(make_epochs((6,) * 4, seed=seed)) for seed in range(3)]


# For each function of a group's RDMs, a comparison that is not its default.
COMPARISONS = {
    "compare_rdms": (lambda x: (x[0], LINE), "cosine"),
    "generalize_rdms": (lambda x: x[:2], "cosine"),
    "regress_rdms": (lambda x: (x[0], LINE), "spearman"),
    "rdm_reliability": (lambda x: x[:2], "ssq"),
    "noise_ceiling": (lambda x: (x,), "cosine"),
}


@pytest.mark.parametrize("name", COMPARISONS)
def test_metric_is_comparison(name, group):
    arguments, value = COMPARISONS[name]

    def table(**options):
        return mrd.to_data_frame(getattr(mrd, name)(*arguments(group), **options))

    expected = table(comparison=value)
    assert not expected.equals(table())
    assert expected.equals(table(metric=value))
    assert expected.equals(table(metric=value, comparison=value))
    with pytest.raises(ValueError, match="two names.*Pass only comparison"):
        table(metric=value, comparison="pearson")
    with pytest.raises(ValueError, match="metric is another name for comparison"):
        table(metric="unknown")


def test_metric_is_never_the_only_name_of_a_comparison():
    for name in mrd.__all__:
        if inspect.isfunction(function := getattr(mrd, name)):
            parameters = inspect.signature(function).parameters
            if "metric" in parameters and parameters["metric"].default == "spearman":
                assert parameters["comparison"].default == "spearman", name


def test_reg_is_shrinkage(epochs, tmp_path):
    old = mrd.ReDisCA(2, reg=0.3).fit(epochs, LINE)
    new = mrd.ReDisCA(2, shrinkage=0.3).fit(epochs, LINE)
    assert np.array_equal(old.filters_, new.filters_)
    assert not np.allclose(new.filters_, mrd.ReDisCA(2).fit(epochs, LINE).filters_)
    copy = clone(old)
    assert copy.get_params()["reg"] == copy.get_params()["shrinkage"] == 0.3
    assert copy.set_params(reg=0.5).shrinkage == 0.5
    assert copy.set_params(shrinkage=0.6).reg == 0.6
    copy.reg = 0.7
    assert clone(copy).shrinkage == 0.7
    for call in (mrd.ReDisCA, copy.set_params):
        with pytest.raises(ValueError, match="shrinkage=0.0 and reg=0.2"):
            call(shrinkage=0.0, reg=0.2)
    assert copy.shrinkage == 0.7
    new.save(tmp_path / "fit.h5")
    assert mrd.read_redisca(tmp_path / "fit.h5").shrinkage == 0.3
    saved = read_state(tmp_path / "fit.h5", "ReDisCA")
    assert json.loads(saved["settings"])["reg"] == 0.3


def test_reg_is_shrinkage_in_windows(epochs):
    def eigenvalues(**options):
        options |= dict(window=0.04, n_permutations=0)
        return mrd.sliding_redisca(epochs, LINE, **options).eigenvalues

    assert np.array_equal(eigenvalues(reg=0.3), eigenvalues(shrinkage=0.3))
    assert not np.allclose(eigenvalues(reg=0.3), eigenvalues())


def test_probability_is_confidence(epochs, tmp_path):
    tests = [mrd.permutation_test(mrd.decode, epochs, n_permutations=39, rng=0)] * 3
    old = mrd.prevalence(tests, probability=0.5)
    assert old.overall == mrd.prevalence(tests, confidence=0.5).overall
    assert old.overall != mrd.prevalence(tests).overall
    old.save(tmp_path / "share.h5")
    read = mrd.read_prevalence(tmp_path / "share.h5")
    assert read.probability == read.confidence == 0.5
