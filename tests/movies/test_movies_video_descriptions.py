"""What a video says of its frames' form, which FFmpeg passes over."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import vendor_files as vendors
from numpy.testing import assert_array_equal
from reading import notes, read_all

pytestmark = pytest.mark.usefixtures("in_folder")

BYTES = np.random.default_rng(0).integers(20, 230, (6, 32, 48), dtype=np.uint8)


@pytest.mark.parametrize("depth", [24, 32])
def test_a_second_description_of_another_depth(depth):
    vendors.video("a.mov", BYTES, "rawvideo", "rgb24")
    data = bytearray(Path("a.mov").read_bytes())
    first = data.rindex(b"stsd") + 12
    entry = data[first : first + int.from_bytes(data[first : first + 4])]
    entry[82:84] = depth.to_bytes(2)
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"):
        at = data.index(name, data.rindex(b"moov")) - 4
        data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + len(entry)).to_bytes(4)
    data[first - 4 : first] = (2).to_bytes(4) + entry
    Path("a.mov").write_bytes(data)
    assert ("joins frames" in notes("a.mov")) == (depth != 24)


@pytest.mark.parametrize("stretch", [1, 1.008])
def test_a_matrix_that_stretches_a_little(stretch):
    vendors.video("a.mov", BYTES, "png", "gray")
    data = bytearray(Path("a.mov").read_bytes())
    struct.pack_into(">i", data, data.rindex(b"tkhd") + 60, round(stretch * 2**16))
    Path("a.mov").write_bytes(data)
    assert ("oblong" in notes("a.mov")) == (stretch != 1)


def test_h264_is_cropped_at_its_left_edge():
    vendors.video("a.mp4", BYTES, "libx264", "gray", qp="0", **{"x264-params": "crop-rect=4,0,0,0"})
    vendors.video("whole.mp4", BYTES, "libx264", "gray", qp="0")
    assert_array_equal(read_all("a.mp4"), read_all("whole.mp4")[..., 4:])


@pytest.mark.parametrize("run", [4, 6])
def test_a_run_length_coded_frame_as_long_as_a_plain_one(run):
    """A run of six saves as many bytes as a row's codes take."""
    with av.open("a.avi", "w") as container:
        stream = container.add_stream("msrle", 200, width=48, height=32, pix_fmt="pal8")
        for number, image in enumerate(BYTES):
            rows = (bytes([run, 50, 0, 48 - run]) + row[run:].tobytes() + b"\0\0" for row in image)
            packet = av.Packet(b"".join(rows)[:-1] + b"\1")
            packet.stream, packet.pts, packet.dts, packet.is_keyframe = stream, number, number, True
            container.mux(packet)
    assert ("run-length coded" in notes("a.avi")) == (run == 6)
