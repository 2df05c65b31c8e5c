"""What other programs make of a session's LSL streams and OSC messages."""

import socket
import struct
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf

from bci_online.live.outputs import LslOutput, OscOutput
from bci_online.streams.lsl_network import LslNetwork
from tests.support import PATIENCE_S


def test_readers_keep_the_stamps_of_probabilities_across_a_break(name, tmp_path):
    output = LslOutput(name, "service", LslNetwork())
    output.prepare(SimpleNamespace(classes=["left", "right"], hop_s=1 / 16, axes=None))
    stamps = np.r_[0:160, 320:480] / 16
    samples = b"".join(struct.pack("<Bd2f", 8, stamp, 0.5, 0.5) for stamp in stamps)
    chunks = {2: output._probabilities.get_info().as_xml().encode(), 3: struct.pack("<BI", 4, len(stamps)) + samples}
    (tmp_path / "run.xdf").write_bytes(
        b"XDF:" + b"".join(struct.pack("<BIHI", 4, len(body) + 6, tag, 1) + body for tag, body in chunks.items())
    )
    [stream], _ = pyxdf.load_xdf(tmp_path / "run.xdf", synchronize_clocks=False)
    np.testing.assert_array_equal(stream["time_stamps"], stamps)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a broadcast address on loopback")
def test_osc_reaches_a_broadcast_address():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.255.255.255", 0))
        listener.settimeout(PATIENCE_S)
        with closing(OscOutput(f"127.255.255.255:{listener.getsockname()[1]}")) as output:
            output.beat("default", SimpleNamespace(paused=False, held=None, state="running", reason=""))
        assert listener.recv(1024).startswith(b"/bci/default/heartbeat")
