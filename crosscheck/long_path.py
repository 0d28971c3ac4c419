"""Maps a simulated street and one ten times as long: time per scan, and memory against mapped volume."""

import tempfile
from pathlib import Path

from command import noctule


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for length_m in (200, 2000):
            folder = Path(scratch) / str(length_m)
            noctule("data", "simulate", "street", "-o", folder, f"--set=length_m={length_m}")
            for kind in ("octree", "tsdf"):
                found = noctule("map", folder, "--labels", "--kind", kind, "-o", folder / "map.smap")
                cells = found["free_cells"] + found["occupied_cells"]
                tenths = " ".join(f"{time_ms:.0f}" for time_ms in found["insert_ms_by_tenth"])
                print(
                    f"{kind:7}{found['frames']:4} scans, {found['insert_ms']:.1f} ms each (by tenths: {tenths}); "
                    f"{cells / 1e6:.1f} million cells, {1e6 * found['map_mb'] / cells:.2f} bytes each; "
                    f"map {found['map_mb']:.0f} MB, process {found['peak_mb']:.0f} MB"
                )


if __name__ == "__main__":
    main()
