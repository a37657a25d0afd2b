"""Every video format is written in every colour model and depth, and decoded by PyAV alone."""

import av
import numpy as np
import pytest
from films import TICK, decoded, planes

from qfres_cli.media.formats import video

HEIGHT = 32
WIDTH = 48
OUTPUTS = [known.suffixes[0] for known in video.FORMATS if known.writable]
MOST_BITS = {".mp4": 10, ".mov": 10, ".webm": 8, ".mkv": 16}


def ramps(channel, number, height=HEIGHT, width=WIDTH):
    """A smooth picture from 0 to 1, which differs between channels and frames."""
    down, across = np.mgrid[:height, :width] + 0.5
    slope = (across / width, down / height, 1 - across / width)[channel]
    return 0.3 + 0.3 * slope + 0.05 * number


def write_input(model, bits):
    name = model + ("" if bits == 8 else f"{bits}le")
    with av.open("in.nut", "w") as container:
        size = {"width": WIDTH, "height": HEIGHT}
        stream = container.add_stream("rawvideo", 30, time_base=TICK, pix_fmt=name, **size)
        for number in range(2):
            frame = av.VideoFrame(WIDTH, HEIGHT, name)
            for channel, plane in enumerate(planes(frame)):
                plane[:] = np.rint(ramps(channel, number, *plane.shape) * (2**bits - 1))
            frame.pts = 100 * number
            frame.time_base = TICK
            container.mux(stream.encode(frame))
    return "in.nut"


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
@pytest.mark.parametrize("model", ["gray", "gbrp", "yuv420p", "yuv422p", "yuv444p"])
@pytest.mark.parametrize("suffix", OUTPUTS)
def test_shape_and_samples(qfres, suffix, model, bits):
    words = ("-o", f"out{suffix}", "--exact", "--quality", 100)
    warnings = qfres.warnings("down", write_input(model, bits), *words)
    kept_bits = min(bits, MOST_BITS[suffix])
    assert ("bits are reduced" in warnings) == (kept_bits < bits)
    frames = decoded(f"out{suffix}")
    assert [(frame.height, frame.width) for frame in frames] == [(HEIGHT // 2, WIDTH // 2)] * 2
    for number, frame in enumerate(frames):
        assert frame.format.components[0].bits == kept_bits
        as_planes = frame
        if model == "gbrp":  # a lossy file holds it as YUV, and FFV1 packs 8-bit RGB
            depth = "" if kept_bits == 8 else f"{kept_bits}le"
            # Straight from 4:2:0, FFmpeg may leave the last columns of planar RGB blank.
            full = frame if suffix == ".mkv" else frame.reformat(format=f"yuv444p{depth}")
            as_planes = full.reformat(format=f"gbrp{depth}")
        channels = [plane / (2**kept_bits - 1) for plane in planes(as_planes)]
        if model == "gray":
            assert all(np.abs(colour - 0.5).max() < 0.01 for colour in channels[1:])
            del channels[1:]
        for channel, plane in enumerate(channels):
            errors = np.abs(plane - ramps(channel, number, *plane.shape))
            if suffix == ".mkv":  # the input and the output are each rounded
                assert errors.max() <= 1.01 / (2**bits - 1)
            else:  # four pixels share one colour, and the ramps climb 0.02 a pixel
                assert errors.max() < 0.04
                assert errors.mean() < 0.012
