"""Damaged files give a result, or a ValueError that names the file.

``MNE_RSA_DECODE_FUZZ=3000`` tries that many mutations of each sample.
"""

import io
import os
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat
from scipy.spatial.distance import squareform

import mne_rsa_decode as mrd

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

N_MUTATIONS = int(os.environ.get("MNE_RSA_DECODE_FUZZ", 40))
NAMES = ["cat", "dog", "café", "bus"]
SQUARE = squareform([0.5, 1.25, 2, 0.75, 1.5, 0.1])
RDM = pd.DataFrame(SQUARE, NAMES, NAMES)
TABLE = pd.DataFrame(dict(condition=NAMES, kind=list("aabb"), size=[1, 2.5, 3, 9]))
PAIRS = mrd.RDMs([SQUARE, 2 * SQUARE], NAMES, times=[0, 0.1]).to_data_frame()
VARIABLES = dict(
    RDM=np.dstack([SQUARE, 2 * SQUARE]),
    conditions=np.array(NAMES, object),
    times=[0, 0.1],
)
STRUCTS = dict(
    models=np.array([(SQUARE, "a"), (SQUARE, "b")], [("RDM", "O"), ("name", "O")]),
    other=sparse.csc_array(SQUARE),
)
PIECES = [*'",;\t\n\r -.%#=\0é²', "", "\n\n", "nan", "inf", "1e999", "1e308", "9" * 400]
PIECES += ["value", "condition", "sep=", "1,5", "XFD1048576", "999999999", "-1"]


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def mutate_bytes(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(content) + 1)
        how = rng.integers(10)
        if how < 6:
            content[at : at + 1] = bytes([rng.integers(256 if how % 2 else 20)])
        elif how < 8:
            content[at & ~3 : (at & ~3) + 4] = b"\xff\xff\xff" + bytes(
                [rng.choice([7, 255])]
            )
        elif how == 8:
            del content[at : at + rng.integers(1, 9)]
        else:
            del content[at:]
    return bytes(content)


def mutate_text(content, rng):
    tokens = re.findall(r"[\w.]+|\W", content.decode())
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(tokens) + 1)
        span = slice(at, at + rng.choice([0, 1, 1, 2, 9, 60]))
        repeated = tokens[span] * 2
        tokens[span] = (
            repeated if rng.random() < 0.2 else [PIECES[rng.integers(len(PIECES))]]
        )
    return "".join(tokens).encode()


def rewrite_sheet(content, change):
    def write(file):
        with (
            zipfile.ZipFile(io.BytesIO(content)) as old,
            zipfile.ZipFile(file, "w") as new,
        ):
            for name in old.namelist():
                text = old.read(name)
                new.writestr(name, change(text) if "sheet1" in name else text)

    return written(write)


def mutate_sheet(content, rng):
    """Change attributes and values, and keep the archive and its XML whole."""
    values = [
        b"",
        b"0",
        b"s",
        b"b",
        b"e",
        b"d",
        b"A1",
        b"B9",
        b"ZZ900",
        b"nan",
        b"1e999",
    ]

    def pick(match):
        return values[rng.integers(len(values))] if rng.random() < 0.02 else match[0]

    pattern = rb'(?<==")[^"]*(?=")|(?<=>)[^<]+(?=</)'
    return rewrite_sheet(content, lambda text: re.sub(pattern, pick, text))


SAMPLES = {
    "rdm.csv": RDM.to_csv().encode(),
    "bare.csv": RDM.to_csv(header=False, index=False, sep=";", decimal=",").encode(),
    "pairs.csv": PAIRS.to_csv(index=False).encode(),
    "table.csv": TABLE.to_csv(index=False).encode(),
    "rdm.xlsx": written(RDM.to_excel),
    "table.xlsx": written(
        lambda file: TABLE.set_index(["kind", "size"]).to_excel(file)
    ),
    "plain.mat": written(lambda file: savemat(file, VARIABLES)),
    "structs.mat": written(lambda file: savemat(file, STRUCTS)),
    "packed.mat": written(lambda file: savemat(file, VARIABLES, do_compression=True)),
    "old.mat": written(lambda file: savemat(file, dict(m=SQUARE), format="4")),
    "arrays.npz": written(lambda file: np.savez(file, m=SQUARE, conditions=NAMES)),
}
MUTATIONS = {".csv": mutate_text, ".xlsx": mutate_sheet}


def read_both_ways(path):
    """Count the readers that give a result."""
    n_results = 0
    for read in (mrd.read_rdms, mrd.make_model_rdms):
        try:
            n_results += isinstance(read(path), mrd.RDMs)
        except ValueError as error:
            assert path.name in str(error)
            assert str(error).endswith("."), "Not one of the package's explanations"
    return n_results


@pytest.mark.parametrize("name", SAMPLES)
def test_mutations(name, tmp_path):
    path = tmp_path / name
    path.write_bytes(SAMPLES[name])
    assert read_both_ways(path)
    for seed in range(N_MUTATIONS):
        mutate = MUTATIONS.get(path.suffix, mutate_bytes) if seed % 4 else mutate_bytes
        path.write_bytes(mutate(SAMPLES[name], np.random.default_rng(seed)))
        read_both_ways(path)


def far_corner(file):
    book = openpyxl.load_workbook(io.BytesIO(SAMPLES["rdm.xlsx"]))
    book.active["XFD50000"].font = openpyxl.styles.Font(bold=True)
    book.save(file)


SHAPE = np.array([4, 4, 2], "<i4").tobytes()
MERGE = b'</sheetData><mergeCells><mergeCell ref="G1:XFD99999"/></mergeCells>'
CHAIN = "".join(f"c{i},c{i + 1},1\n" for i in range(9000))
HUGE = {
    "corner.xlsx": (lambda: written(far_corner), 1),
    "merged.xlsx": (
        lambda: rewrite_sheet(
            SAMPLES["rdm.xlsx"], lambda x: x.replace(b"</sheetData>", MERGE)
        ),
        0,
    ),
    "shape.mat": (lambda: SAMPLES["plain.mat"].replace(SHAPE, b"\0\1\0\0" * 3), 0),
    "ragged.csv": (lambda: b"1,2\n" * 9000 + b"1," * 9000, 0),
    "chain.csv": (lambda: f"condition_1,condition_2,value\n{CHAIN}".encode(), 0),
}


@pytest.mark.parametrize("name", HUGE)
def test_small_files_that_describe_huge_tables(name, tmp_path):
    make, readable = HUGE[name]
    path = tmp_path / name
    path.write_bytes(make())
    tracemalloc.start()
    try:
        if readable:
            assert mrd.read_rdms(path).conditions == NAMES
        else:
            with pytest.raises(ValueError, match=name):
                mrd.read_rdms(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
