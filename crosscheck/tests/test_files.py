"""Our packs through h5py, and images written by Pillow through our readers."""

import h5py
import numpy as np
from PIL import Image

from command import noctule


def test_h5py_reads_every_file_of_a_compressed_pack(demo, tmp_path):
    assert noctule("data", "pack", demo / "data", "-o", tmp_path / "data.h5")["samples"] == 380
    with h5py.File(tmp_path / "data.h5") as pack:
        assert pack["noctule_format_version"][0] == 1 and pack["bytes"].compression == "gzip"
        names, ends = bytes(pack["names"][:]).decode().splitlines(), [0, *pack["ends"][:]]
        assert len(names) == 761
        for index, name in enumerate(names):
            assert bytes(pack["bytes"][ends[index] : ends[index + 1]]) == (demo / "data" / name).read_bytes()
    by_folder, by_pack = (
        noctule("eval", demo / "model.onnx", "--data", data) for data in (demo / "data", tmp_path / "data.h5")
    )
    assert by_folder == by_pack


def test_packing_ten_times_the_data_takes_no_more_memory(demo, tmp_path):
    for kind in ("images", "masks"):
        (tmp_path / "more" / kind).mkdir(parents=True)
        for copy in range(10):
            (tmp_path / "more" / kind / f"split{copy}").symlink_to(demo / "data" / kind / "train")
    (tmp_path / "more/classes.txt").symlink_to(demo / "data/classes.txt")
    small, large = (
        noctule("data", "pack", data, "-o", tmp_path / "data.h5") for data in (demo / "data", tmp_path / "more")
    )
    assert large["bytes"] - small["bytes"] > 100e6
    assert large["peak_mb"] - small["peak_mb"] < 10


def test_grey_and_cmyk_jpegs_read_as_their_colours(demo, tmp_path):
    picture = Image.open(demo / "data/images/test/0200_000.png")
    for mode in ("L", "CMYK"):
        picture.convert(mode).save(tmp_path / f"{mode}.jpg", quality=95)
        Image.open(tmp_path / f"{mode}.jpg").convert("RGB").save(tmp_path / f"{mode}_plain.png")
    noctule("predict", demo / "model.onnx", tmp_path, "-o", tmp_path / "out")
    for mode in ("L", "CMYK"):
        ours, plain = (np.asarray(Image.open(tmp_path / f"out/{mode}{end}_overlay.png"), int) for end in ("", "_plain"))
        assert np.percentile(np.abs(ours - plain), 99) <= 1
