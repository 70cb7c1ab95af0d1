"""Sphinx settings. The site builds without a network, and downloads no data.

MNE_RSA_DECODE_OFFLINE=1 also turns off the look-up of other projects' manuals.
"""

import sys
from pathlib import Path

import mne
from numpydoc.xref import DEFAULT_LINKS

import mne_rsa_decode

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

from resources import find_recording, reachable_manuals  # noqa: E402

project = "mne-rsa-decode"
author = "The mne-rsa-decode developers"
copyright = f"2026, {author}"
release = mne_rsa_decode.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.viewcode",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "source_links",
]
exclude_patterns = ["_benchmarks", "_build", "_templates"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

intersphinx_mapping = reachable_manuals(
    {
        "matplotlib": "https://matplotlib.org/stable/",
        "mne": "https://mne.tools/stable/",
        "nibabel": "https://nipy.org/nibabel/",
        "numpy": "https://numpy.org/doc/stable/",
        "pandas": "https://pandas.pydata.org/docs/",
        "python": "https://docs.python.org/3/",
        "scipy": "https://docs.scipy.org/doc/scipy/",
        "sklearn": "https://scikit-learn.org/stable/",
    }
)
intersphinx_timeout = 30

# The types in docstrings become links. These are the full names of the short ones.
numpydoc_xref_param_type = True
numpydoc_xref_ignore = set(
    "classifier default image instance nibabel of optional or shape splitter".split()
)
_TYPES = {
    "matplotlib.axes": "Axes",
    "matplotlib.figure": "Figure",
    "mne": "Covariance Dipole Epochs EpochsArray Evoked Forward Info Label "
    "MixedSourceEstimate Report SourceEstimate SourceSpaces VolSourceEstimate",
    "mne.io": "Raw RawArray",
    "mne.minimum_norm": "InverseOperator",
    "mne.time_frequency": "AverageTFR EpochsSpectrum EpochsSpectrumArray EpochsTFR "
    "Spectrum SpectrumArray",
    "nibabel.nifti1": "Nifti1Image",
    "numpy.random": "Generator",
    "pandas": "DataFrame Series",
}
numpydoc_xref_aliases = {
    name: f"{module}.{name}"
    for module, names in _TYPES.items()
    for name in names.split()
}
numpydoc_xref_aliases |= {
    "RDMs": ":class:`~mne_rsa_decode.RDMs`",
    "estimator": ":class:`estimator <sklearn.base.BaseEstimator>`",
    "sparse": ":class:`sparse <scipy.sparse.sparray>`",
}
# numpydoc's own links need other manuals: without them they warn, or read python:str.
for word, link in DEFAULT_LINKS.items():
    if link.startswith(":"):
        target = "numpy.ndarray" if word.startswith("array") else word
        numpydoc_xref_aliases[word] = f":obj:`{word} <{target}>`"

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    # Without its recording, the tutorial on real EEG is shown but not run.
    "filename_pattern": r"\.py$" if find_recording() else r"(?<!real_eeg)\.py$",
    "within_subsection_order": "FileNameSortKey",
    # Each API page lists the tutorials that use it, and their code links back.
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("mne_rsa_decode",),
    "reference_url": {"mne_rsa_decode": None},
    "download_all_examples": False,
    "abort_on_example_error": True,
    "matplotlib_animations": False,
    "write_computation_times": False,
    "remove_config_comments": True,
    "ignore_repr_types": r"matplotlib\.",
}
mne.set_log_level("warning")

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_sidebars = {"index": []}
html_theme_options = {"navbar_align": "left", "navigation_depth": 1}
