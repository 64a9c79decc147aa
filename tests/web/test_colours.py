"""The colours of the statuses stay apart for people who lack one kind of cone."""

import re
from itertools import combinations

import numpy as np
import pytest

from tests.recordings import ROOT

# On linear RGB, from Machado, Oliveira and Fernandes (2009), at full severity.
EYES = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, eye):
    rgb = np.array(list(bytes.fromhex(colour))) / 255
    seen = (np.array(eye) @ np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)).clip(0, 1)
    xyz = TO_XYZ @ seen / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("eye", EYES)
def test_any_two_statuses_differ_plainly(eye):
    script = (ROOT / "adapters/web/assets/common.js").read_text("utf-8")
    colours = dict(re.findall(r'(fixed|float|dgnss|single|none): { colour: "#(\w{6})"', script))
    seen = {status: cielab(colour, EYES[eye]) for status, colour in colours.items()}
    assert len(seen) == 5
    assert [(a, b) for a, b in combinations(seen, 2) if np.linalg.norm(seen[a] - seen[b]) < 30] == []
