"""ANTEX files of antennas that do not exist."""

import numpy as np

from tests.rinex.made import record

ZENITHS_DEG = np.arange(0.0, 91.0, 5.0)
HEADER = (
    record("     1.4            M", "ANTEX VERSION / SYST")
    + record("A", "PCV TYPE / REFANT")
    + record("Made up", "COMMENT")
    + record("", "END OF HEADER")
)


def flat(azimuth_deg, zenith_deg):
    return 0 * zenith_deg


def antenna(name, offsets_neu_mm, variation_mm=flat, azimuth_step_deg=0, serial=""):
    """`offsets_neu_mm` is by the code of a frequency, and `variation_mm` a function of azimuth and zenith angle."""

    def row(azimuth_deg):
        return "".join(f"{value:8.2f}" for value in variation_mm(azimuth_deg, ZENITHS_DEG)) + "\n"

    text = record("", "START OF ANTENNA") + record(f"{name:20}{serial}", "TYPE / SERIAL NO")
    text += record("ROBOT               NOBODY                   1    01-JAN-25", "METH / BY / # / DATE")
    text += record(f"{azimuth_step_deg:8.1f}", "DAZI") + record("     0.0  90.0   5.0", "ZEN1 / ZEN2 / DZEN")
    text += record(f"{len(offsets_neu_mm):6}", "# OF FREQUENCIES")
    for code, offset_mm in offsets_neu_mm.items():
        text += record(f"   {code}", "START OF FREQUENCY")
        text += record("".join(f"{part:10.2f}" for part in offset_mm), "NORTH / EAST / UP") + "   NOAZI" + row(0.0)
        for azimuth_deg in range(0, 361, azimuth_step_deg) if azimuth_step_deg else ():
            text += f"{azimuth_deg:8.1f}" + row(azimuth_deg)
        text += record(f"   {code}", "END OF FREQUENCY")
    return text + record("", "END OF ANTENNA")


def level(name, up_mm, **options):
    return antenna(name, {"G01": (0, 0, up_mm), "G02": (0, 0, up_mm)}, **options)


def antex(folder, *antennas, name="made.atx"):
    (path := folder / name).write_text(HEADER + "".join(antennas))
    return path
