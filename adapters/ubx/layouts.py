"""Where each value of an ephemeris stands in the satellites' messages, by the interface documents.

RTCM's ephemeris messages hold the same integers with the same scales, so each table is named by such a message. Values
have the names of `rtcm.ephemerides`, or that of RTCM's data field. `61:10` is ten bits from bit 61, counted from 1.
A value in several pieces has its highest bits first, also from one part to the next.
"""

from typing import NamedTuple


class Layout(NamedTuple):
    number: int
    """The RTCM message."""
    bits: int
    """Of one part."""
    parts: dict[int, list[tuple[str, int, int]]]
    """By the number of the subframe, page, word or string: each piece's name, first bit and width."""


def _layout(number: int, bits: int, parts: dict[int, str]) -> Layout:
    def pieces(text: str) -> list[tuple[str, int, int]]:
        values = (value.split() for value in text.split(","))
        return [(name, int(span.split(":")[0]), int(span.split(":")[1])) for name, *spans in values for span in spans]

    return Layout(number, bits, {part: pieces(text) for part, text in parts.items()})


def _lnav(number: int, health: str, delay: str) -> Layout:
    """IS-GPS-200, figure 20-1, which IS-QZSS-PNT follows. The alert flag is in the handover word."""
    parts = {
        1: f"alert 48:1, week 61:10, accuracy 73:4, {health} 77:6, issue_of_clock 83:2 211:8, {delay} 197:8, "
        "toc 219:16, af2_s_s2 241:8, af1_s_s 249:16, af0_s 271:22",
        2: "issue 61:8, crs_m 69:16, delta_n_rad_s 91:16, m0_rad 107:8 121:24, cuc_rad 151:16, "
        "eccentricity 167:8 181:24, cus_rad 211:16, sqrt_a_sqrt_m 227:8 241:24, toe 271:16",
        3: "cic_rad 61:16, omega0_rad 77:8 91:24, cis_rad 121:16, i0_rad 137:8 151:24, crc_m 181:16, "
        "omega_rad 197:8 211:24, omega_dot_rad_s 241:24, i_dot_rad_s 279:14",
    }
    return _layout(number, 300, parts)


GPS_LNAV, QZSS_LNAV = _lnav(1019, "DF102", "DF101"), _lnav(1044, "DF454", "DF455")

KLOBUCHAR_FIELDS = ((69, -30), (77, -27), (91, -24), (99, -24), (107, 11), (121, 14), (129, 16), (137, 16))
"""α0 to β3, in page 18 of subframe 4: the first of eight bits, and the power of two that is their unit."""

# Galileo OS SIS ICD, 4.3.5 and 4.2.4.
GALILEO_INAV = _layout(
    1046,
    128,
    {
        1: "issue 7:10, toe 17:14, m0_rad 31:32, eccentricity 63:32, sqrt_a_sqrt_m 95:32",
        2: "omega0_rad 17:32, i0_rad 49:32, omega_rad 81:32, i_dot_rad_s 113:14",
        3: "omega_dot_rad_s 17:24, delta_n_rad_s 41:16, cuc_rad 57:16, cus_rad 73:16, crc_m 89:16, crs_m 105:16, "
        "accuracy 121:8",
        4: "number 17:6, cic_rad 23:16, cis_rad 39:16, toc 55:14, af0_s 69:31, af1_s_s 100:21, af2_s_s2 121:6",
        5: "DF312 48:10, DF313 58:10, DF316 68:2, DF287 70:2, DF317 72:1, DF288 73:1, week 74:12",
    },
)
GALILEO_FNAV = _layout(
    1045,
    256,
    {
        1: "number 7:6, issue 13:10, toc 23:14, af0_s 37:31, af1_s_s 68:21, af2_s_s2 89:6, accuracy 95:8, "
        "DF312 144:10, DF314 154:2, week 156:12, DF315 188:1",
        2: "m0_rad 17:32, omega_dot_rad_s 49:24, eccentricity 73:32, sqrt_a_sqrt_m 105:32, omega0_rad 137:32, "
        "i_dot_rad_s 169:14",
        3: "i0_rad 17:32, omega_rad 49:32, delta_n_rad_s 81:16, cuc_rad 97:16, cus_rad 113:16, crc_m 129:16, "
        "crs_m 145:16, toe 161:14",
        4: "cic_rad 17:16, cis_rad 33:16",
    },
)

# BeiDou B1I ICD 3.0, figures 5-8 to 5-10, and 5-14 for the pages of D2's first subframe.
BEIDOU_D1 = _layout(
    1042,
    300,
    {
        1: "DF515 43:1, issue_of_clock 44:5, accuracy 49:4, week 61:13, toc 74:9 91:8, DF513 99:10, "
        "DF514 109:4 121:6, af2_s_s2 215:11, af0_s 226:7 241:17, af1_s_s 258:5 271:17, issue 288:5",
        2: "delta_n_rad_s 43:10 61:6, cuc_rad 67:16 91:2, m0_rad 93:20 121:12, eccentricity 133:10 151:22, "
        "cus_rad 181:18, crc_m 199:4 211:14, crs_m 225:8 241:10, sqrt_a_sqrt_m 251:12 271:20, toe 291:2",
        3: "toe 43:10 61:5, i0_rad 66:17 91:15, cic_rad 106:7 121:11, omega_dot_rad_s 132:11 151:13, "
        "cis_rad 164:9 181:9, i_dot_rad_s 190:13 211:1, omega0_rad 212:21 241:11, omega_rad 252:11 271:21",
    },
)
BEIDOU_D2 = _layout(
    1042,
    300,
    {
        1: "DF515 47:1, issue_of_clock 48:5, accuracy 61:4, week 65:13, toc 78:5 91:12, DF513 103:10, DF514 121:10",
        3: "af0_s 101:12 121:12, af1_s_s 133:4",
        4: "af1_s_s 47:6 61:12, af2_s_s2 73:10 91:1, issue 92:5, delta_n_rad_s 97:16, cuc_rad 121:14",
        5: "cuc_rad 47:4, m0_rad 51:2 61:22 91:8, cus_rad 99:14 121:4, eccentricity 125:10",
        6: "eccentricity 47:6 61:16, sqrt_a_sqrt_m 77:6 91:22 121:4, cic_rad 125:10",
        7: "cic_rad 47:6 61:2, cis_rad 63:18, toe 81:2 91:15, i0_rad 106:7 121:14",
        8: "i0_rad 47:6 61:5, crc_m 66:17 91:1, crs_m 92:18, omega_dot_rad_s 110:3 121:16",
        9: "omega_dot_rad_s 47:5, omega0_rad 52:1 61:22 91:9, omega_rad 100:13 121:14",
        10: "omega_rad 47:5, i_dot_rad_s 52:1 61:13",
    },
)

# GLONASS ICD 5.1, table 4.6, which counts bits from the other end. DF108 is the first bit of Bn, and DF123 is ln.
GLONASS_STRINGS = _layout(
    1020,
    85,
    {
        1: "DF111 22:24, DF113 46:5, DF112 51:27",
        2: "DF108 6:1, DF110 10:7, DF114 22:24, DF116 46:5, DF115 51:27",
        3: "DF121 7:11, DF123 21:1, DF117 22:24, DF119 46:5, DF118 51:27",
        4: "DF124 6:22, DF038 71:5",
    },
)
