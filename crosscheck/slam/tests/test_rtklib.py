import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from command import noctule

OPTIONS = """
pos1-posmode=single
pos1-elmask=15
pos1-ionoopt=brdc
pos1-tropopt=saas
pos1-navsys=9
pos1-posopt5=on
out-solformat=xyz
"""


def compare(observations, ephemerides, folder):
    """The distance between the mean fixes, with GPS and Galileo and the header's position zeroed."""
    zeroed = re.sub(r"(?m)^.{60}(?=APPROX POSITION)", f"{f'{0:14.4f}' * 3:60}", observations.read_text())
    (folder / "zeroed.obs").write_text(zeroed)
    (folder / "options.conf").write_text(OPTIONS)
    files = [folder / "zeroed.obs", ephemerides]
    printed = subprocess.run(["rnx2rtkp", "-k", folder / "options.conf", *files], capture_output=True, check=True)
    theirs = np.loadtxt(printed.stdout.decode().splitlines(), comments="%", usecols=(2, 3, 4))
    ours = noctule("gnss", *files)
    distance_m = np.linalg.norm(theirs.mean(axis=0) - ours["ecef_m"])
    print(f"{observations.name}: {distance_m:.3f} m apart; {ours['fixes']} fixes, and {len(theirs)} of RTKLIB's")
    assert len(theirs) > 0.9 * ours["epochs"] < ours["fixes"]
    return distance_m


@pytest.mark.skipif("NOCTULE_DATA" not in os.environ, reason="NOCTULE_DATA is not set")
@pytest.mark.parametrize(
    "names", [("rinex2/07590920.05o", "rinex2/07590920.05n"), ("rinex3/3034078M1.21O", "rinex3/SEPT078M.21P")]
)
def test_real_stations_are_where_rtklib_puts_them(names, tmp_path):
    assert compare(*(Path(os.environ["NOCTULE_DATA"]) / "gnss" / name for name in names), tmp_path) < 1


def test_rtklib_reads_the_simulated_sky_as_we_do(tmp_path):
    settings = ["--set=duration_s=60", "--set=rate_hz=1", "--set=gnss.reflections=0"]
    noctule("data", "simulate", "flight", "-o", tmp_path / "flight", *settings)
    folder = tmp_path / "flight/mav0/gnss0"
    assert compare(folder / "receiver.obs", folder / "broadcast.nav", tmp_path) < 0.3
