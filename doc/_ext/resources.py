"""Find what the site uses if it is there: other manuals, and one real recording."""

import http.client
import os
import threading
import time
import urllib.request
from pathlib import Path

import mne


def reachable_manuals(
    manuals: dict[str, str], timeout: float = 2.0
) -> dict[str, tuple[str, None]]:
    """Give intersphinx only the manuals that answer, since it warns of any other."""
    if os.environ.get("MNE_RSA_DECODE_OFFLINE", "") not in ("", "0"):
        return {}
    answered = set()

    def ask(name: str) -> None:
        # Some hosts refuse the default agent of urllib.
        request = urllib.request.Request(
            manuals[name] + "objects.inv", headers={"User-Agent": "Sphinx"}
        )
        try:
            with urllib.request.urlopen(request, timeout=timeout) as response:
                start = response.read(32)
        except (OSError, http.client.HTTPException):
            return
        if start.startswith(b"# Sphinx inventory"):  # and not a proxy's login page
            answered.add(name)

    # All share one deadline, because a socket's timeout does not cover the name server.
    threads = [threading.Thread(target=ask, args=[x], daemon=True) for x in manuals]
    deadline = time.monotonic() + timeout
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return {name: (url, None) for name, url in manuals.items() if name in answered}


def find_recording() -> bool:
    """Say whether the tutorial on real EEG can run without a download."""
    default = Path(__file__).parents[3] / "shared" / "data"
    folder = Path(os.environ.get("MNE_RSA_DECODE_DATA", default)).resolve()
    if (folder / "motor" / "motor8-epo.fif").is_file():
        # The tutorial runs in another directory, and looks only at this variable.
        os.environ["MNE_RSA_DECODE_DATA"] = str(folder)
        return True
    if os.environ.get("CI"):
        raise FileNotFoundError(
            f"The real recordings are not in {folder} (set MNE_RSA_DECODE_DATA)"
        )
    # MNE has the files if the tutorial was once run by hand.
    downloads = mne.get_config("MNE_DATA", Path.home() / "mne_data")
    downloads = mne.get_config("MNE_DATASETS_EEGBCI_PATH", downloads)
    subject = Path(downloads) / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    return all((subject / f"S001R{run:02}.edf").is_file() for run in range(3, 15))
