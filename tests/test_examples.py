"""The examples in the docstrings run as a reader would paste them."""

import doctest
import inspect

import pytest

import mne_rsa_decode as mrd

EXAMPLES = {
    test.name: test
    for module in (mrd, mrd.simulation)
    for name in module.__all__
    if not inspect.ismodule(public := getattr(module, name))
    for test in doctest.DocTestFinder().find(public, name, globs={})
    if test.examples
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(
        EXAMPLES[name], out=report.append
    )
    assert not outcome.failed, "".join(report)
    assert not list(tmp_path.iterdir()), "The example left files behind."
