"""The manual's worked example, and what its build does with and without resources."""

import http.server
import re
import runpy
import textwrap
import threading
from pathlib import Path

import pytest

from mne_rsa_decode._kernels import measures

DOC = Path(__file__).parents[1] / "doc"


@pytest.fixture
def resources():
    return runpy.run_path(str(DOC / "_ext" / "resources.py"))


def test_adding_a_measure(make_epochs):
    page = (DOC / "adding_a_measure.rst").read_text("utf-8")
    blocks = re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", page)
    function, row, *tests = map(textwrap.dedent, blocks)
    assert "cityblock" not in measures.MEASURES
    names = {}
    try:
        exec(function + row, dict(vars(measures)))
        exec("".join(tests), names)
        names["test_cityblock_equals_scipy"](make_epochs)
        names["test_cityblock_finds_the_signal"](make_epochs)
    finally:
        measures.MEASURES.pop("cityblock", None)


@pytest.fixture
def manuals(monkeypatch):
    """Serve one manual and three that fail, and note what is asked for."""
    asked = []
    finished = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            name = self.path.split("/")[1]
            if name == "silent":
                finished.wait()
                return
            self.send_response(404 if name == "missing" else 200)
            self.end_headers()
            inventory = b"# Sphinx inventory version 2\n"
            self.wfile.write(b"<html>" if name == "login" else inventory)

        def log_message(self, *args):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        root = f"http://127.0.0.1:{server.server_port}"
        names = ["good", "missing", "login", "silent"]
        yield {name: f"{root}/{name}/" for name in names}, asked
        finished.set()
        server.shutdown()


def test_only_manuals_that_answer_are_linked(resources, manuals, monkeypatch):
    urls, asked = manuals
    monkeypatch.setenv("MNE_RSA_DECODE_OFFLINE", "1")
    assert resources["reachable_manuals"](urls) == {}
    assert not asked
    monkeypatch.delenv("MNE_RSA_DECODE_OFFLINE")
    assert resources["reachable_manuals"](urls) == {"good": (urls["good"], None)}


def test_the_recording_is_needed_only_in_ci(resources, tmp_path, monkeypatch):
    find_recording = resources["find_recording"]
    monkeypatch.setenv("MNE_RSA_DECODE_DATA", str(tmp_path))
    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(tmp_path))
    monkeypatch.delenv("CI", raising=False)
    assert not find_recording()
    downloads = tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    downloads.mkdir(parents=True)
    for run in range(3, 15):
        (downloads / f"S001R{run:02}.edf").touch()
    assert find_recording()
    monkeypatch.setenv("CI", "true")
    with pytest.raises(FileNotFoundError, match="MNE_RSA_DECODE_DATA"):
        find_recording()
    (tmp_path / "motor").mkdir()
    (tmp_path / "motor" / "motor8-epo.fif").touch()
    assert find_recording()
