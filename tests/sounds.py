"""Small audio files for the tests, and their parts.

Samples have the shape (audio frames, channels), or only the first axis for mono. Functions that
write a file put it into the working folder, and most return its bytes as well.
"""

import struct
from pathlib import Path

import av
import numpy as np
import soundfile

TIME = np.arange(48_000) / 48_000
"""The time of each audio frame in one second at 48 kHz."""

SOUND = 0.5 * np.sin(2 * np.pi * np.outer(TIME, [220, 330]))
"""One second of stereo, with 220 Hz on the left and 330 Hz on the right."""


def save(name, samples=SOUND, rate=48_000, **options):
    """Write with libsndfile, in the format of the extension unless `options` name another."""
    if name.endswith(".opus"):  # an extension that soundfile does not know
        options = {"format": "OGG", "subtype": "OPUS"} | options
    soundfile.write(name, samples, rate, **options)
    return Path(name).read_bytes()


def encode(name, codec, samples=SOUND, rate=48_000, layout=None, muxer=(), **settings):
    """Write with FFmpeg, in the format of the extension. `muxer` has the container's options."""
    samples = samples.reshape(len(samples), -1)
    if layout is None:
        layout = {1: "mono", 2: "stereo"}[samples.shape[1]]

    interleaved = samples.reshape(1, -1).copy()
    av_frame = av.AudioFrame.from_ndarray(interleaved, "dbl", layout)
    av_frame.sample_rate = rate
    av_frame.pts = 0

    with av.open(name, "w", container_options=dict(muxer)) as container:
        stream = container.add_stream(codec, rate, layout=layout, **settings)
        container.mux(stream.encode(av_frame))
        container.mux(stream.encode(None))
    return Path(name).read_bytes()


def bare_mp3(samples=SOUND, rate=48_000):
    """Write "bare.mp3": MPEG frames with no Xing frame and no tag."""
    return encode("bare.mp3", "mp3", samples, rate, muxer={"write_xing": "0", "id3v2_version": "0"})


def tones(hertz, rate=48_000):
    """Half a second, with a channel for each frequency."""
    time = np.arange(rate // 2) / rate
    return 0.3 * np.sin(2 * np.pi * np.outer(time, hertz))


def pitches(samples, rate):
    """The strongest frequency of each channel, in Hz."""
    channels = samples.reshape(len(samples), -1)
    spectrum = np.abs(np.fft.rfft(channels, axis=0))
    strongest = spectrum.argmax(axis=0)
    return (strongest * rate / len(samples)).tolist()


def read(qfres, name):
    """The samples that qfres decodes, and its warnings. Going up repeats each sample twice."""
    warnings = qfres.warnings("up", name, "--exact", "-o", "read.npy")
    return np.load("read.npy")[::2], warnings


def edit(name, place, content):
    """Overwrite a file's bytes from `place` on."""
    whole = bytearray(Path(name).read_bytes())
    whole[place : place + len(content)] = content
    Path(name).write_bytes(whole)


def chunk(name, body, order="<"):
    """A RIFF chunk with its header and padding, or an AIFF chunk if `order` is ">"."""
    size = struct.pack(f"{order}I", len(body))
    padding = bytes(len(body) % 2)
    return name + size + body + padding


def save_with_chunks(name, *chunks):
    """Write a short WAV or AIFF file that ends with these results of `chunk`."""
    content = save(name, SOUND[:9000]) + b"".join(chunks)
    order = "<" if content.startswith(b"RIFF") else ">"
    size = struct.pack(f"{order}I", len(content) - 8)
    Path(name).write_bytes(content[:4] + size + content[8:])


def body_of(name, chunk_name, order="<"):
    """The body of a file's last RIFF or AIFF chunk of this name."""
    content = Path(name).read_bytes()
    header_start = content.rindex(chunk_name)
    (size,) = struct.unpack_from(f"{order}I", content, header_start + 4)
    body_start = header_start + 8
    return content[body_start : body_start + size]
