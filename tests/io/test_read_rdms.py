"""RDM files as labs have them."""

import pickle

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.spatial.distance import squareform

import mne_rsa_decode as mrd

NAMES = ["cat", "big dog", "café", "NA", "car"]
VALUES = np.array([0.5, 1.25, 2, 0.75, 1.5, 0.1, 3, 0.2, 0.9, 1.1])
SQUARE = squareform(VALUES)
STACK = np.array([SQUARE, 2 * SQUARE])
FRAME = pd.DataFrame(SQUARE, NAMES, NAMES)
CODES = [11, 12, 21, 22, 30]
UNLABELLED = ["#1", "#2", "#3", "#4", "#5"]
BELOW = np.tri(5, k=-1, dtype=bool)
BARE = dict(header=False, index=False)
CSV = FRAME.to_csv()


@pytest.fixture
def read(tmp_path):
    def read(content, name="m.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mrd.read_rdms(path, **options)

    return read


LAYOUTS = {
    "both labels": (FRAME, {}, NAMES),
    "named corner": (FRAME.rename_axis("stimulus"), {}, NAMES),
    "rows reordered": (FRAME.iloc[::-1], {}, NAMES),
    "header only": (FRAME, dict(index=False), NAMES),
    "row labels only": (FRAME, dict(header=False), NAMES),
    "no labels": (FRAME, BARE, UNLABELLED),
    "codes": (pd.DataFrame(SQUARE, CODES, CODES), {}, CODES),
    "codes above": (pd.DataFrame(SQUARE, CODES, CODES), dict(index=False), CODES),
    "row numbers": (FRAME.reset_index(drop=True), {}, NAMES),
    "blank diagonal": (FRAME.where(BELOW | BELOW.T), BARE, UNLABELLED),
    "lower": (FRAME.where(~BELOW.T), {}, NAMES),
    "lower, bare": (FRAME.where(~BELOW.T), BARE, UNLABELLED),
    "strictly lower": (FRAME.where(BELOW), {}, NAMES),
    "strictly upper": (FRAME.where(BELOW.T), {}, NAMES),
    "strictly lower, bare": (FRAME.where(BELOW), BARE, UNLABELLED),
    "strictly upper, bare": (FRAME.where(BELOW.T), BARE, UNLABELLED),
    "strictly lower, cut": (FRAME.where(BELOW).iloc[1:, :-1], {}, NAMES),
    "strictly upper, cut": (FRAME.where(BELOW.T).iloc[:-1, 1:], {}, NAMES),
    "zeros below": (FRAME * BELOW.T, {}, NAMES),
    "column": (pd.DataFrame(VALUES), BARE, UNLABELLED),
    "named column": (pd.DataFrame({"m": VALUES}), dict(index=False), UNLABELLED),
    "numbered column": (pd.DataFrame({"m": VALUES}), {}, UNLABELLED),
    "row": (pd.DataFrame([VALUES]), BARE, UNLABELLED),
    "pairs": (FRAME.stack().rename_axis(["a", "b"]).rename("m"), {}, NAMES),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("style", ["comma", "semicolon", "excel"])
def test_layouts(layout, style, tmp_path):
    frame, options, conditions = LAYOUTS[layout]
    path = tmp_path / ("m.xlsx" if style == "excel" else "m.csv")
    if style == "excel":
        frame.to_excel(path, startrow=1, startcol=2, **options)
    elif style == "semicolon":
        text = frame.to_csv(sep=";", decimal=",", **options)
        path.write_text(f"My model\n\n{text}\n", "utf-16")
    else:
        frame.to_csv(path, **options)
    lone = (layout, style) == ("column", "semicolon")  # "0,5" may be two numbers
    rdms = mrd.read_rdms(path, decimal="," if lone else None)
    assert rdms.conditions == list(map(str, conditions))
    assert_array_equal(rdms.data, [VALUES])


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16-le"),
        CSV.encode("utf-16-be"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " ,\xa0"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",,\r\n,,,,,,,\r\n"),
        CSV[1:],  # R leaves out the corner
        "sep=;\n" + CSV.replace(",", ";"),
        "Model RDM, version 2\nExported,2024\n" + CSV + "Source: a pilot\n",
        FRAME.to_csv(decimal=","),  # quoted decimal commas
        FRAME.to_csv(float_format="%.3e"),
    ],
)
def test_as_spreadsheets_save_them(content, read):
    rdms = read(content)
    assert (rdms.conditions, rdms.names) == (NAMES, ["m"])
    assert_array_equal(rdms.data, [VALUES])


def test_text_from_numpy(tmp_path):
    np.savetxt(tmp_path / "m.txt", SQUARE, fmt="%8.3f", header="a b c d e")
    rdms = mrd.read_rdms(tmp_path / "m.txt")
    assert rdms.conditions == list("abcde")
    assert_array_equal(rdms.data, [VALUES])


def test_ambiguities_are_never_silent(read):
    with pytest.warns(RuntimeWarning, match="cp1252.*'café'"):
        assert read(CSV.encode("cp1252")).conditions == NAMES
    cyrillic = CSV.replace("café", "кафе").encode("cp1251")
    assert read(cyrillic, encoding="cp1251").conditions[2] == "кафе"
    grouped = "0;1,250;2,500\n1,250;0;3,125\n2,500;3,125;0\n"
    with pytest.raises(ValueError, match="'1,250' in row 1 .* 1250 or 1.25"):
        read(grouped)
    assert_array_equal(read(grouped, decimal=",").data, [[1.25, 2.5, 3.125]])
    assert_array_equal(read(grouped, decimal=".").data, [[1250, 2500, 3125]])
    with pytest.raises(ValueError, match="one number or two"):
        read("0,5\n1,25\n2,5\n")
    assert_array_equal(read("0,5\n1,05\n2\n").data, [[0.5, 1.05, 2]])
    with pytest.raises(ValueError, match="could be numbers that name"):
        read(",1,2,3\n1,,1,2\n2,1,,1\n3,2,1,\n")
    corner = FRAME.to_csv(**BARE).removeprefix("0.0")
    with pytest.raises(ValueError, match="could be numbers that name"):
        read(corner)
    assert_array_equal(read(corner, conditions=NAMES).data, [VALUES])
    tall = pd.DataFrame(np.c_[VALUES, VALUES + 1, VALUES + 2]).to_csv(**BARE)
    with pytest.raises(ValueError, match="both the rows and the columns"):
        read(tall)
    assert_array_equal(read(tall, conditions=NAMES).data[2], VALUES + 2)
    with pytest.warns(RuntimeWarning, match="may hold similarities"):
        read(pd.DataFrame({"similarity": VALUES}).to_csv(index=False))


def test_asymmetry_and_similarity_need_a_transform(read):
    skewed = (FRAME + 0.02 * (BELOW * 1.0 - BELOW.T)).to_csv()
    with pytest.raises(ValueError, match="symmetric.*'cat' and 'big dog'.*transform="):
        read(skewed)
    assert_allclose(read(skewed, transform=lambda d: (d + d.T) / 2).data, [VALUES])
    for text in ((1 - FRAME).to_csv(), (1 - FRAME).where(~BELOW.T).to_csv(**BARE)):
        with pytest.raises(ValueError, match="look like similarities"):
            read(text)
        assert_allclose(read(text, transform=lambda r: 1 - r).data, [VALUES])


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        (CSV.replace("0.75", "0.7S", 1), "'0.7S' in row 2 of m.csv is not a number"),
        (CSV.replace("\ncar", "\ncart"), "only one of them has 'car', 'cart'"),
        (CSV.replace("car", "cat"), "more than once: 'cat'"),
        (CSV[:-12], "symmetric"),
        (FRAME.iloc[:3].to_csv(**BARE), "file is whole"),  # 3 pairs fit 3 conditions
        (FRAME.iloc[:3].to_csv(index=False), "file is whole"),
        (FRAME.where(BELOW).to_csv(header=False), "labels are ambiguous"),
        ("condition,size\na,1\nb,2\nc,4\n", "make_model_rdms"),
        (pickle.dumps(SQUARE), "Pickles are never read"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \(.xls\)"),
    ],
)
def test_faulty_tables(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_conditions_name_or_pick(read):
    assert read(FRAME.to_csv(**BARE), conditions=NAMES).conditions == NAMES
    assert_array_equal(read(CSV, conditions=["car", "cat"]).data, [[0.75]])
    with pytest.raises(ValueError, match="5 conditions without labels"):
        read(FRAME.to_csv(**BARE), conditions=NAMES[:4])


def test_sheets(tmp_path):
    path = tmp_path / "m.xlsx"
    with pd.ExcelWriter(path) as writer:
        FRAME.to_excel(writer, sheet_name="one")
        (2 * FRAME).iloc[::-1, ::-1].to_excel(writer, sheet_name="two")
    rdms = mrd.read_rdms(path)
    assert rdms.names == ["one", "two"]
    assert_array_equal(rdms.to_square(), STACK)
    assert mrd.read_rdms(path, key="two").conditions == NAMES[::-1]
    book = openpyxl.load_workbook(path)
    book["one"]["C2"] = "=B3"
    book.save(path)
    with pytest.raises(ValueError, match="formula in cell C2"):
        mrd.read_rdms(path)


def save_mat73(path, variables):
    """Lay variables out as MATLAB does: transposed, with references in structs."""

    def put(group, name, value):
        text = isinstance(value, str)
        data = np.array([list(map(ord, value))], "u2") if text else np.atleast_2d(value)
        node = group.create_dataset(name, data=data.T)
        node.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return node.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            if value.dtype.names is None:
                put(file, name, value)
                continue
            for field in value.dtype.names:
                items = [put(refs, str(len(refs)), x) for x in value[field].T.ravel()]
                items = np.array(items, h5py.ref_dtype).reshape(value.T.shape)
                file.require_group(name)[field] = items
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [savemat, save_mat73])
def test_matlab(save, tmp_path):
    path = tmp_path / "m.mat"
    for array in (STACK, STACK.T, np.array([VALUES, 2 * VALUES]).T):
        save(path, {"x": array})
        assert_array_equal(mrd.read_rdms(path).to_square(), STACK)
    cube = SQUARE[..., None] * np.arange(1, 6)
    save(path, {"x": cube, "time": np.arange(5) / 10, "colour": np.ones(3)})
    rdms = mrd.read_rdms(path)
    assert_array_equal(rdms.to_square(), cube.T)
    assert_allclose(rdms.times, np.arange(5) / 10)
    struct = np.empty((2, 2), [("RDM", "O"), ("name", "O"), ("color", "O")])
    for i, j in np.ndindex(2, 2):  # subjects by sessions
        struct[i, j] = ((1 + i + 2 * j) * SQUARE, f"IT | s{i} | {j}", np.ones(3))
    save(path, {"RDMs": struct})
    rdms = mrd.read_rdms(path)
    assert rdms.names == ["IT | s0 | 0", "IT | s1 | 0", "IT | s0 | 1", "IT | s1 | 1"]
    assert_array_equal(rdms.data, np.outer([1, 2, 3, 4], VALUES))


def test_labels_beside_arrays(tmp_path):
    savemat(tmp_path / "m.mat", {"rdm": SQUARE, "labels": np.array(NAMES, object)})
    assert mrd.read_rdms(tmp_path / "m.mat").conditions == NAMES
    path = tmp_path / "m.npz"
    np.savez(path, models=STACK, model_names=["a", "b"], conditions=NAMES, it=SQUARE)
    rdms = mrd.read_rdms(path)
    assert (rdms.conditions, rdms.names) == (NAMES, ["it", "models/a", "models/b"])
    assert mrd.read_rdms(path, key="models").names == ["a", "b"]
    np.savez(path, a=SQUARE, b=SQUARE[:4, :4])
    with pytest.raises(ValueError, match="key="):
        mrd.read_rdms(path)
    np.savez(path, rdms=STACK, times=[100, 200])
    with pytest.raises(ValueError, match="milliseconds"):
        mrd.read_rdms(path)
    assert list(mrd.read_rdms(path, times=[0.1, 0.2]).times) == [0.1, 0.2]


def test_object_arrays_are_not_unpickled(tmp_path):
    np.save(tmp_path / "m.npy", {"rdm": SQUARE})
    np.savez(tmp_path / "m.npz", rdm=SQUARE, conditions=np.array(NAMES, object))
    for name in ("m.npy", "m.npz"):
        with pytest.raises(ValueError, match="is pickled"):
            mrd.read_rdms(tmp_path / name)


def test_rsatoolbox_file(tmp_path):
    pytest.importorskip("rsatoolbox")
    rdms = mrd.RDMs(STACK, list("edcba"), times=[0, 0.1], metric="crossnobis")
    rdms.to_rsatoolbox().save(str(tmp_path / "m.hdf5"))
    read = mrd.read_rdms(tmp_path / "m.hdf5")
    assert (repr(read), read.conditions) == (repr(rdms), rdms.conditions)
    assert_array_equal(read.data, rdms.data)


@pytest.mark.parametrize(
    "name, save",
    [
        ("m.npy", lambda path: np.save(path, STACK)),
        ("m.npz", lambda path: np.savez(path, STACK)),
        ("m.mat", lambda path: savemat(path, {"x": STACK})),
        ("m.mat", lambda path: savemat(path, {"x": STACK}, do_compression=True)),
        ("m.mat", lambda path: save_mat73(path, {"x": STACK})),
        ("m.h5", mrd.RDMs(STACK, NAMES).save),
        ("m.xlsx", FRAME.to_excel),
    ],
)
def test_truncated_files(name, save, read, tmp_path):
    save(tmp_path / name)
    content = (tmp_path / name).read_bytes()
    assert_array_equal(read(content, name).data[0], VALUES)
    for size in (10, len(content) // 2, len(content) - 20):
        with pytest.raises(ValueError, match="truncated"):
            read(content[:size], name)


def test_newer_and_foreign_files(tmp_path):
    path = tmp_path / "m.h5"
    mrd.RDMs(STACK, NAMES).save(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        mrd.read_rdms(path)
    with h5py.File(path, "w") as file:
        file["trials"] = np.arange(28).reshape(4, 7)
    with pytest.raises(ValueError, match="neither square"):
        mrd.read_rdms(path)


def test_lab_files(data_dir):
    folder = data_dir / "rdms92"
    with np.load(folder / "kriegeskorte92.npz") as truth:
        human = mrd.read_rdms(folder / "human_it.csv")
        assert_allclose(human.to_square()[0], truth["human_it"], atol=1e-6)
        models = mrd.read_rdms(folder / "92_modelRDMs.mat")
        assert models.names == list(truth["model_names"])
        assert_allclose(models.to_square(), truth["models"], rtol=1e-6, atol=1e-6)
    assert len(mrd.read_rdms(folder / "kriegeskorte92.npz")) == 8 + 1 + 1 + 16 + 8
    fmri = mrd.read_rdms(folder / "target_fmri.mat")
    assert fmri.names[14:16] == ["EVC_RDMs/15", "IT_RDMs/1"]
    with np.load(folder / "cichy92_fmri.npz") as truth:
        assert_allclose(fmri.to_square(), np.r_[truth["evc"], truth["it"]], atol=1e-6)


@pytest.mark.parametrize(
    "nest", [lambda x: x, lambda x: dict(s=x), lambda x: dict(s=x | dict(name="V1"))]
)
def test_variable_called_rdm(nest, tmp_path):
    path = tmp_path / "m.mat"
    fields = dict(RDM=STACK.T, conditions=np.array(NAMES), times=[0, 0.1])
    savemat(path, nest(fields))
    rdms = mrd.read_rdms(path)
    assert (rdms.conditions, list(rdms.times)) == (NAMES, [0, 0.1])
    assert_array_equal(rdms.to_square(), STACK)
    savemat(path, nest(fields | dict(model=3 * SQUARE)))
    assert_array_equal(mrd.read_rdms(path, key="model").data, [3 * VALUES])


def test_other_variables_beside_rdm(tmp_path):
    path = tmp_path / "m.mat"
    others = dict(
        model=2 * SQUARE, covariance=np.eye(9), labels=np.array(NAMES, object)
    )
    savemat(path, dict(RDM=SQUARE, **others))
    assert mrd.read_rdms(path).names == ["RDM", "model"]
    assert mrd.read_rdms(path, key="RDM", conditions=CODES).conditions[0] == "11"


def test_each_struct_has_its_own_order_of_conditions(tmp_path):
    names = np.array(NAMES, object)
    items = [(SQUARE, "a", names), (SQUARE[::-1, ::-1], "b", names[::-1])]
    structs = np.array(items, [("RDM", "O"), ("name", "O"), ("conditions", "O")])
    savemat(tmp_path / "m.mat", dict(models=structs))
    rdms = mrd.read_rdms(tmp_path / "m.mat")
    assert (rdms.conditions, rdms.names) == (NAMES, ["a", "b"])
    assert_array_equal(rdms.data, [VALUES, VALUES])


def test_labels_are_named_by_their_variable(data_dir):
    path = data_dir / "numbers" / "visRDM01.mat"
    rdms = mrd.read_rdms(path, conditions="Dset.conds", times="epoT")
    assert rdms.conditions[5:7] == ["r6", "g1"]
    assert_allclose(rdms.times, np.arange(-25, 232) / 256)
    with pytest.raises(ValueError, match="Choose from 'Dset/conds', 'Dset/epoT'"):
        mrd.read_rdms(path, times="t")
