"""Where the studies find real recordings, and how they write the manual's tables."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
TABLES = ROOT / "doc" / "_benchmarks"
DATA = Path(os.environ.get("MNE_RSA_DECODE_DATA", ROOT.parent / "shared" / "data"))


def write_table(name, rows, widths=None, note=""):
    """Write rows of text, the first of them the header, and print them."""
    text = ".. list-table::\n   :header-rows: 1\n"
    if widths:
        text += f"   :widths: {' '.join(map(str, widths))}\n"
    text += "\n" + "".join("   * - " + "\n     - ".join(row) + "\n" for row in rows)
    if note:
        text += f"\n{note}\n"
    (TABLES / f"{name}.rst").write_text(text, encoding="utf-8")
    print("\n".join(" | ".join(row) for row in rows), note, sep="\n", flush=True)


def read_table(name):
    """Get the rows of a table that ``write_table`` wrote."""
    text = (TABLES / f"{name}.rst").read_text(encoding="utf-8")
    rows = text.split("\n\n")[1].split("   * -")[1:]
    return [[cell.strip() for cell in row.split("\n     -")] for row in rows]
