"""A compressed file, or an archive of one file, reads as the file itself."""

import bz2
import gzip
import importlib.util
import io
import json
import lzma
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

from subsetry._files import batches
from subsetry.errors import InputError
from tests.support.file_cases import read, run

FRAME = pd.DataFrame({"x": np.random.default_rng(0).normal(size=600), "y": np.arange(600) % 7.0})
COLUMNS, TEXT = FRAME.to_dict("list"), FRAME.to_csv(index=False).encode()


def zipped(data, *others):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("study/", "study/data.csv", "__MACOSX/study/._data.csv", *others):
            archive.writestr(name, data if name == "study/data.csv" else b"")
    return packed.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("data.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:]),
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": zipped,
    "tar.gz": tarred,
}
each_packer = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 300)

    def save(data):
        (tmp_path / "data.csv").write_bytes(data)
        return tmp_path / "data.csv"

    return save


@each_packer
def test_text_from_a_file_or_a_pipe(saved, pack):
    assert read(saved(pack(TEXT))) == read(saved(pack(TEXT)), whole=False) == COLUMNS
    assert json.loads(run("best -y y --format json", 0, pack(TEXT)).stdout)["n_rows"] == 600


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
@pytest.mark.parametrize(
    "write",
    [
        lambda file: FRAME.to_csv(file, index=False, encoding="utf-16"),
        FRAME.to_parquet,
        lambda file: FRAME.to_stata(file, write_index=False),
        lambda file: FRAME[["y"]].to_excel(file, index=False),
    ],
    ids=["UTF-16", "Parquet", "Stata", "xlsx"],
)
def test_any_format_may_be_inside(saved, pack, write):
    write(file := io.BytesIO())
    assert read(saved(pack(file.getvalue())), whole=False)["y"] == COLUMNS["y"]


@each_packer
@pytest.mark.parametrize("whole", [True, False])
def test_a_file_cut_short_is_not_read_in_part(saved, pack, whole):
    packed = pack(TEXT)
    with pytest.raises(InputError, match="damaged"):
        read(saved(packed[: len(packed) * 9 // 10]), whole=whole)


def test_a_wrong_checksum(saved):
    packed = gzip.compress(TEXT)
    with pytest.raises(InputError, match="gzip file is damaged"):
        read(saved(packed[:-8] + bytes(4) + packed[-4:]))


def test_refusals(saved):
    with pytest.raises(InputError, match=r"holds 2 files: 'study/data\.csv', 'notes\.txt'"):
        read(saved(zipped(TEXT, "notes.txt")))
    with pytest.raises(InputError, match="compressed with 7-Zip"):
        read(saved(b"7z\xbc\xaf\x27\x1c" + bytes(99)))
    packed = tarred(tarred(TEXT))
    assert read(saved(packed)) == COLUMNS
    with pytest.raises(InputError, match="packed more than 4 times"):
        read(saved(gzip.compress(packed)))


# A frame of one uncompressed block, by RFC 8878.
ZSTD = b"\x28\xb5\x2f\xfd\x20\x08" + (8 << 3 | 1).to_bytes(3, "little") + b"x,y\n1,2\n"


def test_zstd_needs_a_python_that_has_it(saved, monkeypatch):
    if sys.version_info >= (3, 14) and importlib.util.find_spec("_zstd"):
        assert read(saved(ZSTD)) == {"x": [1], "y": [2]}
    for name in "compression.zstd", "backports.zstd":
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=r"zstd, which needs Python 3\.14"):
        read(saved(ZSTD))
