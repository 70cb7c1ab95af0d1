import os
import stat
import subprocess
import sys

import h5io
import h5py
import mne
import numpy as np
import pytest

import mne_rsa_decode as mrd
from mne_rsa_decode.results._record import Record


@pytest.fixture
def saved(tmp_path):
    result = mrd.Generalization(np.arange(900.0).reshape(30, 30), np.arange(30))
    result.save(tmp_path / "a.h5")
    return result, tmp_path / "a.h5"


READERS = [name for name in mrd.__all__ if name.startswith("read_")]
READERS.remove("read_study")


@pytest.mark.parametrize("reader", READERS)
def test_files_that_cannot_be_read(saved, reader):
    read, fname = getattr(mrd, reader), saved[1]
    if reader not in ("read_generalization", "read_result"):
        with pytest.raises(ValueError, match="holds Generalization"):
            read(fname)
    with h5py.File(fname, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        read(fname)
    whole = fname.read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-1], b"", b"other bytes"):
        fname.write_bytes(content)
        with pytest.raises(ValueError, match="truncated|damaged|empty"):
            read(fname)
    with pytest.raises(FileNotFoundError, match="no file"):
        read(fname.with_name("absent.h5"))


def test_objects_in_a_file_are_not_rebuilt(saved):
    with h5py.File(saved[1], "a") as file:
        file["mne_rsa_decode/key_data"].attrs["TITLE"] = "collections.OrderedDict"
    with pytest.raises(ValueError, match="another program"):
        mrd.read_generalization(saved[1])


def test_interrupted_save_keeps_the_earlier_file(saved, monkeypatch):
    result, fname = saved
    before = fname.read_bytes()

    def interrupted(file, *args, **kwargs):
        file["half"] = np.arange(3)
        raise KeyboardInterrupt

    monkeypatch.setattr(h5io, "write_hdf5", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.save(fname, overwrite=True)
    assert fname.read_bytes() == before
    assert list(fname.parent.iterdir()) == [fname]


def test_newer_description():
    evoked = mne.EvokedArray([[0.0]], mne.create_info(1, 100.0))
    evoked.info["description"] = Record().to_json().replace(": 1,", ": 2,")
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        mrd.get_chance(evoked)


@pytest.mark.skipif(os.name != "posix", reason="Needs permission bits")
def test_overwriting_keeps_access_and_links(saved):
    result, fname = saved
    link = fname.with_name("link.h5")
    link.symlink_to(fname)
    fname.chmod(0o640)
    result.save(link, overwrite=True)
    assert link.is_symlink()
    assert stat.S_IMODE(fname.stat().st_mode) == 0o640
    fname.unlink()
    with pytest.raises(FileNotFoundError, match="is a link"):
        mrd.read_generalization(link)


@pytest.mark.parametrize("protected", ["file", "folder"])
def test_write_protection_is_respected(saved, monkeypatch, protected):
    result, fname = saved
    denied = fname if protected == "file" else fname.parent
    # The superuser may write anywhere, so permission bits would not do.
    monkeypatch.setattr(os, "access", lambda path, mode: path != denied)
    before = fname.stat()
    with pytest.raises(PermissionError, match="read-only|no permission"):
        result.save(fname, overwrite=True)
    assert fname.stat() == before


def test_longest_name_and_folder_as_name(saved):
    result, fname = saved
    result.save(fname.with_name("x" * 250 + ".h5"))
    with pytest.raises(IsADirectoryError, match="is a folder"):
        result.save(fname.parent, overwrite=True)


def test_locked_file_is_read(saved):
    result, fname = saved
    hold = "import h5py, sys; f = h5py.File(sys.argv[1], 'a'); print(); input()"
    command = [sys.executable, "-u", "-c", hold, fname]
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as other:
        other.stdout.readline()
        found = mrd.read_generalization(fname)
        other.communicate(b"\n")
    assert np.array_equal(found.data, result.data)
