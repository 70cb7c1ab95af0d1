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


@pytest.mark.parametrize("reader", READERS)
def test_files_that_cannot_be_read(saved, reader):
    read, fname = getattr(mrd, reader), saved[1]
    if reader != "read_generalization":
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

    def interrupted(path, *args, **kwargs):
        with open(path, "wb") as file:
            file.write(b"half a file")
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
