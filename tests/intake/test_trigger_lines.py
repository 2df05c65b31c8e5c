"""Trigger lines and one-hot markers, in any chunks."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online.intake.channels import Column
from bci_online.intake.description import text_description
from bci_online.intake.marker_streams import MarkerStream
from bci_online.intake.trigger_lines import TriggerChannel

# A code, how long it is held, and whether it shows as another on its way up and down.
PULSES = st.lists(st.tuples(st.integers(2, 255), st.integers(1, 4), st.booleans(), st.booleans()), max_size=8)


def events(labels, rows, kind="Markers", sample_type="double64", sfreq=0):
    columns = tuple(map(Column, labels))
    stream = MarkerStream(replace(text_description("a", kind), columns=columns, format=sample_type, sfreq=sfreq))
    return [event for index, row in enumerate(rows) for event in stream.read(row, index / 100)] + stream.finish()


@given(PULSES, st.sets(st.integers(2, 60)), st.sampled_from([0, 0xFF00]))
def test_only_the_settled_code_is_a_marker(pulses, cuts, idle):
    values, expected = [0] * 6, []
    for code, length, rises, falls in pulses:
        values += [1] * (rises and length > 1)
        expected.append((len(values), str(code)))
        values += [code] * length + [1] * (falls and length > 1) + [0]
    channel, line = TriggerChannel(), np.array(values) + idle
    found = [marker for a, b in pairwise([0, *sorted(cuts), 99]) for marker in channel.markers(line[a:b], a)]
    assert [marker[:2] for marker in found] == expected
    sampled = events([""], [(value,) for value in values], sfreq=100)
    assert [(round(event.time_s * 100), event.text) for event in sampled] == expected


@pytest.mark.parametrize(
    ("labels", "rows", "options", "expected"),
    [
        (["left", "right"], [(0, 3.5), (-1, 0), (0, 0)], {"kind": "annotations"}, [("right", 3.5), ("left", None)]),
        (["T1", "T2"], [(2.0, 4.0)], {"kind": "annotations"}, [("T1", 2.0), ("T2", 4.0)]),
        (["left_cue", "right_cue"], [(0, 1)], {"sample_type": "int32"}, [("right_cue", None)]),
        (["class", "block"], [(2, 0)], {}, [("2", None), ("block:0", None)]),
        (["STI1", "STI2"], [(0, 5), (5, 0)], {"sfreq": 100}, [("STI2:5", None), ("5", None), ("STI1:5", None)]),
    ],
)
def test_a_column_for_each_marker(labels, rows, options, expected):
    assert [event[1:] for event in events(labels, rows, **options)] == expected
