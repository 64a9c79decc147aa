"""Virtual bases as RTCM 3 streams, and the NTRIP caster that serves them."""
