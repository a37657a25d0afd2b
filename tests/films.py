"""Small videos for tests, written and read with PyAV alone."""

from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np

TICK = Fraction(1, 3000)
"""The unit of the times that `save` takes, in seconds."""

FRAME_TICKS = 100
"""The length of a frame, at 30 a second."""

TONE_RATE = 48_000
TONE_SAMPLES_A_TICK = int(TONE_RATE * TICK)


def noise(frames=6, height=16, width=24, bits=8):
    """Frames in the layout of PyAV's yuv420p arrays: Y, and below it U and V."""
    shape = (frames, height * 3 // 2, width)
    dtype = "u1" if bits == 8 else "u2"
    return np.random.default_rng(0).integers(0, 2**bits, shape, dtype)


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
    rate=TONE_RATE,
    tick=TICK,
    layout="mono",
    **settings,
):
    """Write a video, and return its path.

    Args:
        path: Its extension chooses the container.
        frames: One array for each frame. The default is `noise()`.
        codec: The encoder of the pictures.
        given: The pixel format of `frames`.
        stored: The pixel format in the file, if it is another.
        times: When each frame starts, in units of `TICK`. The default is 30 frames a second.
        sound: The encoder of a French track that plays a tone throughout, if there is one.
        subtitle: The codec of a track that says "Hello" from 0.05 to 0.15 s, if there is one.
        turn: The display's rotation in degrees, and optionally whether it is mirrored.
        muxing: FFmpeg's options for the container.
        tags: The file's tags. The default is a title.
        track_tags: The tags of the video stream.
        rate: The sound's sample rate in the file.
        tick: The video stream's time base.
        layout: The sound's channels in the file.
        **settings: Further attributes of the video stream.
    """
    if frames is None:
        frames = noise()
    frames = [av.VideoFrame.from_ndarray(samples, given) for samples in frames]
    if times is None:
        times = range(0, FRAME_TICKS * len(frames), FRAME_TICKS)

    with av.open(str(path), "w", container_options=muxing) as container:
        container.metadata.update(tags if tags else {"title": "Holiday"})
        video = container.add_stream(
            codec,
            rate=30,
            time_base=tick,
            pix_fmt=stored if stored else given,
            width=frames[0].width,
            height=frames[0].height,
            **settings,
        )
        if track_tags:
            video.metadata.update(track_tags)
        if turn:
            video.set_display_rotation(*turn)

        # Every stream must be added before any is encoded.
        if sound:
            audio = container.add_stream(sound, rate, layout=layout, bit_rate=64_000)
            audio.metadata["language"] = "fra"
        if subtitle:
            text = container.add_mux_stream(subtitle)

        all_packets = _picture_packets(video, frames, times, tick)
        if sound:
            all_packets += _tone_packets(audio, start=times[0], stop=times[-1] + FRAME_TICKS)
        if subtitle:
            all_packets.append(_subtitle_packet(text, subtitle))
        container.mux(sorted(all_packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def _picture_packets(video, frames, times, tick):
    encoded = []
    for frame, time in zip(frames, times, strict=True):
        frame.pts = time
        frame.time_base = TICK
        encoded += video.encode(frame)
    encoded += video.encode(None)

    for packet in encoded:
        packet.duration = int(FRAME_TICKS * TICK / tick)
    return encoded


def _tone_packets(audio, start, stop):
    sample_numbers = np.arange(TONE_SAMPLES_A_TICK * (stop - start), dtype="f4")
    tone = np.sin(sample_numbers / 20) / 2
    frame = av.AudioFrame.from_ndarray(tone[np.newaxis], "fltp", "mono")
    frame.sample_rate = TONE_RATE
    frame.pts = TONE_SAMPLES_A_TICK * start
    return audio.encode(frame) + audio.encode(None)


def _subtitle_packet(text, codec):
    packet = av.Packet(b"\0\5Hello" if codec == "mov_text" else b"Hello")
    packet.stream = text
    packet.time_base = TICK
    packet.pts = 150
    packet.dts = 150
    packet.duration = 300
    return packet


def decoded(path, kind="video"):
    """The frames of the first stream of a kind."""
    with av.open(str(path)) as container:
        return list(container.decode(**{kind: 0}))


def rgb(path):
    """The pictures as 8-bit RGB of shape (frames, height, width, 3)."""
    return np.array([frame.to_ndarray(format="rgb24") for frame in decoded(path)])


def planes(frame):
    """Writable views of a planar frame, in its own order."""
    dtype = "u1" if frame.format.components[0].bits == 8 else "<u2"
    views = []
    for plane in frame.planes:
        padded_rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)
        views.append(padded_rows[:, : plane.width])
    return views


def yuv(path):
    """As (frames, height, width, 3). Each U and V of 4:2:0 is repeated over its four pixels."""
    frames = []
    for frame in decoded(path):
        y, u, v = planes(frame)
        if "444" not in frame.format.name:
            u = u.repeat(2, axis=0).repeat(2, axis=1)
            v = v.repeat(2, axis=0).repeat(2, axis=1)
        frames.append(np.dstack([y, u, v]))
    return np.array(frames)


def packets(path, kind):
    """The start in seconds and the bytes of each packet in the first stream of a kind."""
    with av.open(str(path)) as container:
        return [
            (float(packet.pts * packet.time_base), bytes(packet))
            for packet in container.demux(**{kind: 0})
            if packet.size
        ]


def sound(path):
    """The first channel, as a player that ignores timestamps gives it."""
    return np.hstack([frame.to_ndarray()[0] for frame in decoded(path, "audio")])


def stream(path, kind="video"):
    """What the header says of the first stream of a kind."""
    with av.open(str(path)) as container:
        first = getattr(container.streams, kind)[0]
        return SimpleNamespace(
            codec=first.codec_context.codec.canonical_name,
            profile=first.profile,
            tag=first.codec_context.codec_tag,
            tags=dict(container.metadata) | dict(first.metadata),
            pixel_aspect=first.sample_aspect_ratio if kind == "video" else None,
        )


def starts(path):
    """When each frame is shown, in seconds."""
    return [frame.time for frame in decoded(path)]


def seconds(path):
    """The duration that the header states."""
    with av.open(str(path)) as container:
        return container.duration / av.time_base
