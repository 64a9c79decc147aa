"""The compiled reader of F14.3 fields against Python's `float`."""

import re

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cognss.adapters.rinex.fields import read_fields
from cognss.pipeline.compiled import compiled

NUMBERS = st.integers(-(10**12) + 1, 10**13 - 1).map(lambda thousandths: b"%14.3f" % (thousandths / 1000))
DAMAGE = st.lists(st.tuples(st.integers(0, 13), st.sampled_from(b" -.09/:x\x00\xb0")), max_size=2)


@compiled
def first_field(text):
    values, locks = np.zeros(2), np.zeros(2, np.int64)
    read_fields(text, 0, len(text), 0, 2, values, locks)
    return values[0]


@settings(max_examples=400)
@given(NUMBERS | st.just(b" " * 14), DAMAGE)
@example(b"        -1.500", [(7, ord("-"))])
@example(b"       -11.500", [(8, ord(" "))])
@example(b"        -0.500", [(8, ord(" ")), (9, ord("-"))])
def test_a_field_gives_its_number_or_none(field, damage):
    field = bytearray(field)
    for place, byte in damage:
        field[place] = byte
    expected = round(float(field) * 1000) if re.fullmatch(rb" *-?\d*\.\d{3}", field) else 0
    assert first_field(np.frombuffer(bytes(field) + b"1 ", np.uint8)) == expected
