"""Small videos for tests, written and read with PyAV alone."""

from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np

TICK = Fraction(1, 3000)


def noise(frames=6, height=16, width=24, bits=8):
    """Frames in the layout of PyAV's yuv420p arrays: Y, and below it U and V."""
    shape = (frames, height * 3 // 2, width)
    return np.random.default_rng(0).integers(0, 2**bits, shape, "u1" if bits == 8 else "u2")


def save(
    path,
    frames=None,
    *,
    codec="libx264",
    given="yuv420p",
    stored=None,
    times=None,
    sound=None,
    subtitle=None,
    turn=None,
    muxing=None,
    tags=None,
    track_tags=None,
    rate=48_000,
    tick=TICK,
    layout="mono",
    **settings,
):
    """`frames` are arrays in the pixel format `given`, at 30 a second or at `times`, in ticks."""
    frames = [av.VideoFrame.from_ndarray(f, given) for f in (noise() if frames is None else frames)]
    times = times or range(0, 100 * len(frames), 100)
    with av.open(str(path), "w", container_options=muxing) as container:
        container.metadata.update(tags or {"title": "Holiday"})
        size = {"width": frames[0].width, "height": frames[0].height}
        video = container.add_stream(
            codec, 30, time_base=tick, pix_fmt=stored or given, **size, **settings
        )
        video.metadata.update(track_tags or {})
        if turn:
            video.set_display_rotation(*turn)
        audio = sound and container.add_stream(sound, rate, layout=layout, bit_rate=64_000)
        text = subtitle and container.add_mux_stream(subtitle)
        if audio:
            audio.metadata["language"] = "fra"
        packets = []
        for frame, time in zip(frames, times, strict=True):
            frame.pts, frame.time_base = time, TICK
            packets += video.encode(frame)
        packets += video.encode(None)
        for packet in packets:
            packet.duration = int(100 * TICK / tick)
        if audio:
            tone = np.sin(np.arange(16 * (times[-1] - times[0] + 100), dtype="f4") / 20)[None] / 2
            frame = av.AudioFrame.from_ndarray(tone, "fltp", "mono")
            frame.sample_rate, frame.pts = 48_000, 16 * times[0]
            packets += audio.encode(frame) + audio.encode(None)
        if text:
            packet = av.Packet(b"\0\5Hello" if subtitle == "mov_text" else b"Hello")
            packet.stream, packet.time_base = text, TICK
            packet.pts, packet.dts, packet.duration = 150, 150, 300
            packets.append(packet)
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def decoded(path, kind="video"):
    with av.open(str(path)) as container:
        return list(container.decode(**{kind: 0}))


def rgb(path):
    return np.array([frame.to_ndarray(format="rgb24") for frame in decoded(path)])


def yuv(path):
    """As (frames, height, width, 3). Each U and V of 4:2:0 is repeated over its four pixels."""
    frames = []
    for frame in decoded(path):
        if "444" in frame.format.name:
            dtype = "u1" if frame.format.components[0].bits == 8 else "u2"
            rows = (np.frombuffer(p, dtype).reshape(frame.height, -1) for p in frame.planes)
            frames.append(np.dstack([plane[:, : frame.width] for plane in rows]))
        else:
            y, uv = np.split(frame.to_ndarray(), [frame.height])
            u, v = uv.reshape(2, frame.height // 2, -1).repeat(2, 1).repeat(2, 2)
            frames.append(np.dstack([y, u, v]))
    return np.array(frames)


def packets(path, kind):
    """The start in seconds and the bytes of each."""
    with av.open(str(path)) as container:
        found = container.demux(**{kind: 0})
        return [(float(p.pts * p.time_base), bytes(p)) for p in found if p.size]


def sound(path):
    """The first channel, as a player that ignores timestamps gives it."""
    return np.hstack([frame.to_ndarray()[0] for frame in decoded(path, "audio")])


def stream(path, kind="video"):
    """What the header says of the first stream of a kind."""
    with av.open(str(path)) as container:
        found = getattr(container.streams, kind)[0]
        return SimpleNamespace(
            codec=found.codec_context.codec.canonical_name,
            profile=found.profile,
            tag=found.codec_context.codec_tag,
            tags=dict(container.metadata) | dict(found.metadata),
            pixel_aspect=found.sample_aspect_ratio if kind == "video" else None,
        )


def seconds(path):
    with av.open(str(path)) as container:
        return container.duration / av.time_base
