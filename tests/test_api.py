"""What holds for the package as a whole."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mne_rsa_decode as mrd
from mne_rsa_decode._utils.references import cited_in

ROOT = Path(mrd.__file__).parent
PUBLIC = {
    name: getattr(module, name)
    for module in (mrd, mrd.simulation)
    for name in module.__all__
    if name != "simulation"
}
# A module may import from its own layer's package and from lower layers.
LAYERS = [
    ["_utils"],
    ["_kernels"],
    ["_engine"],
    ["viz", "results"],
    ["io"],
    ["rsa", "preprocessing"],
    ["stats"],
    ["full_epoch", "redisca"],
    ["decoding"],
    ["drift"],
    ["searchlight"],
    ["fmri"],
    ["simulation", "report"],
    ["study"],
    ["_cli"],
]
DEFAULTS = dict(
    conditions=None,
    groups=None,
    cv=None,
    n_repeats=1,
    rng=None,
    n_jobs=None,
    verbose=None,
    overwrite=False,
    show=True,
    alpha=0.05,
)


def callables():
    for name, obj in PUBLIC.items():
        yield name, obj
        for member, method in inspect.getmembers(obj) if inspect.isclass(obj) else ():
            own = (getattr(method, "__module__", "") or "").startswith("mne_rsa_decode")
            if own and inspect.isroutine(method) and not member.startswith("_"):
                yield f"{name}.{member}", method


@pytest.mark.parametrize(
    "name, obj", list(callables()), ids=lambda x: x if isinstance(x, str) else ""
)
def test_documented_and_consistent(name, obj):
    doc = inspect.getdoc(obj)
    assert doc and "%(" not in doc
    if inspect.isclass(obj) and "Parameters\n" not in doc:  # made by functions only
        return
    documented = set(
        re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\S.*?)(?: : .*)?$", doc)))
    )
    for key, parameter in inspect.signature(obj).parameters.items():
        if key == "self":
            continue
        assert key in documented
        if key in DEFAULTS and parameter.default is not parameter.empty:
            assert parameter.default == DEFAULTS[key]
            positional = (name, key) == ("make_model_rdms", "conditions")
            assert positional or parameter.kind is parameter.KEYWORD_ONLY


@pytest.mark.parametrize("name", PUBLIC)
def test_has_an_example_and_cross_references(name):
    """The examples are run in test_examples.py."""
    _, *parts = re.split(r"\n(\w[\w ]+)\n-{3,}\n", inspect.getdoc(PUBLIC[name]))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert ">>> import mne_rsa_decode as mrd\n" in sections["Examples"]
    assert "+SKIP" not in sections["Examples"]
    related = re.findall(r"[\w.]+", re.sub(r" : .*", "", sections["See Also"]))
    assert related
    assert {x.removeprefix("mne_rsa_decode.") for x in related} <= set(PUBLIC) - {name}
    # Every work that the text cites is listed in full.
    listed = " ".join(sections.get("References", "").split())
    for reference in cited_in(" ".join(PUBLIC[name].__doc__.split())):
        assert reference in listed


def test_imports_point_down():
    level = {package: i for i, layer in enumerate(LAYERS) for package in layer}
    for path in ROOT.glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2 and node.module:
                target = node.module.split(".")[0]
                peers = {target, path.parent.name} == {"viz", "results"}
                assert peers or level[target] < level[path.parent.name], (path, target)
            if path.parent.name == "_kernels" and isinstance(
                node, ast.Import | ast.ImportFrom
            ):
                assert not re.search(r"\bmne\b", ast.unparse(node)), path


def test_nothing_is_public_by_accident():
    assert not [
        p
        for p in ROOT.rglob("*.py")
        if "/_" not in f"/{p.relative_to(ROOT).as_posix()}"
    ]
    index = (Path(__file__).parents[1] / "doc" / "api.rst").read_text("utf-8")
    assert set(re.findall(r"(?m)^   (?:simulation\.)?(\w+)$", index)) == set(PUBLIC)


def test_import_is_light():
    script = (
        "import sys, mne_rsa_decode as m; m.decode, m.compute_rdms; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"sklearn", "pandas", "nibabel", "matplotlib.pyplot"} & set(loaded)
    assert "mne_rsa_decode._kernels.jit" not in loaded
