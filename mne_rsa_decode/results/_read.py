"""Reading any saved result."""

import importlib
from typing import Any

import mne

from .._utils.checks import PathLike
from .._utils.files import existing_file, read_state, saved_kind
from .._utils.images import load_image


def read_result(fname: PathLike) -> Any:
    """Read any result that was saved, without having to know its kind.

    Parameters
    ----------
    fname : path-like
        An HDF5 file from the ``save`` method of one of this package's classes. Results
        that are MNE objects or images are read too, by the usual ending of their name:
        ``-ave.fif``, ``-epo.fif``, ``-tfr.h5``, ``-stc.h5``, ``.stc`` or ``.nii``.

    Returns
    -------
    result : object
        What was saved. A file with several ``Evoked`` gives a list.

    See Also
    --------
    read_rdms : For the RDM files of other programs.

    Examples
    --------
    >>> import tempfile
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mrd.decode(epochs).save(f"{folder}/scores-ave.fif")
    ...     scores = mrd.read_result(f"{folder}/scores-ave.fif")
    >>> mrd.get_chance(scores)
    0.5
    """
    path = existing_file(fname)
    name = path.name.removesuffix(".gz")
    if name.lower().endswith(
        (".nii", ".img", ".hdr", ".mgz", ".mgh", ".head", ".brik")
    ):
        return load_image(path, "The image")
    if name.endswith("epo.fif"):
        return mne.read_epochs(path)
    if name.endswith(".fif"):
        evokeds = mne.read_evokeds(path)
        return evokeds if len(evokeds) > 1 else evokeds[0]

    # A file names its class, which is found among the public ones.
    kind = saved_kind(path)
    package = importlib.import_module("..", __package__)
    if kind is not None:
        cls = getattr(package, kind, None)
        if not hasattr(cls, "_from_state"):
            raise ValueError(
                f"{fname} holds {kind}, which this release does not know. Upgrade "
                "mne-rsa-decode."
            )
        return cls._from_state(read_state(path, kind))  # type: ignore[union-attr]
    if name.endswith(("tfr.h5", "tfr.hdf5")):
        return mne.time_frequency.read_tfrs(path)
    if name.endswith(("stc.h5", ".stc")):
        return mne.read_source_estimate(path)
    if name.endswith(("spectrum.h5", "psd.h5")):
        return mne.time_frequency.read_spectrum(path)
    return read_state(path, "result")  # says what is wrong with the file
