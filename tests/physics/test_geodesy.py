import numpy as np
import pymap3d
from hypothesis import example, given
from hypothesis import strategies as st

from cognss.pipeline.geodesy import enu_axes_at, to_ecef, to_geodetic


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-1_000, 2e7))
@example(90.0, 0.0, 0.0)
@example(0.0, 180.0, -400.0)
def test_coordinates_agree_with_pymap3d(lat_deg, lon_deg, height_m):
    ecef_m = np.array(pymap3d.geodetic2ecef(lat_deg, lon_deg, height_m))
    np.testing.assert_allclose(to_ecef(*np.radians([lat_deg, lon_deg]), height_m), ecef_m, atol=1e-6, rtol=0)
    np.testing.assert_allclose(to_ecef(*to_geodetic(ecef_m)), ecef_m, atol=1e-5, rtol=0)


@given(st.floats(-89, 89), st.floats(-180, 180))
def test_local_axes_agree_with_pymap3d(lat_deg, lon_deg):
    axes = enu_axes_at(np.array(pymap3d.geodetic2ecef(lat_deg, lon_deg, 100)))
    np.testing.assert_allclose(axes @ [1, 2, 3], pymap3d.ecef2enuv(1, 2, 3, lat_deg, lon_deg), atol=1e-9)
