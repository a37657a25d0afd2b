"""Small audio files for the tests, and their parts."""

import struct
from pathlib import Path

import av
import numpy as np
import soundfile

TIME = np.arange(48_000) / 48_000
SOUND = 0.5 * np.sin(2 * np.pi * np.outer(TIME, [220, 330]))
CODECS = {"opus": {"format": "OGG", "subtype": "OPUS"}}


def save(name, samples=SOUND, rate=48_000, **options):
    soundfile.write(name, samples, rate, **CODECS.get(name.rpartition(".")[2], {}) | options)
    return Path(name).read_bytes()


def encode(name, codec, samples=SOUND, rate=48_000, layout=None, muxer=(), **settings):
    """Write with FFmpeg, in the format of the extension."""
    samples = samples.reshape(len(samples), -1)
    layout = layout or {1: "mono", 2: "stereo"}[samples.shape[1]]
    with av.open(name, "w", container_options=dict(muxer)) as container:
        stream = container.add_stream(codec, rate, layout=layout, **settings)
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1).copy(), "dbl", layout)
        frame.sample_rate, frame.pts = rate, 0
        container.mux(stream.encode(frame) + stream.encode(None))
    return Path(name).read_bytes()


def bare_mp3(samples=SOUND, rate=48_000):
    """Frames with no Xing header and no tag."""
    return encode("bare.mp3", "mp3", samples, rate, muxer={"write_xing": "0", "id3v2_version": "0"})


def tones(hertz, rate=48_000):
    """Half a second, with a channel for each frequency."""
    return 0.3 * np.sin(2 * np.pi * np.outer(np.arange(rate // 2) / rate, hertz))


def pitches(samples, rate):
    """The strongest frequency of each channel."""
    spectrum = np.abs(np.fft.rfft(samples.reshape(len(samples), -1), axis=0))
    return (spectrum.argmax(axis=0) * rate / len(samples)).tolist()


def read(qfres, name):
    """The samples that qfres decodes, and its warnings."""
    warnings = qfres.warnings("up", name, "--exact", "-o", "read.npy")
    return np.load("read.npy")[::2], warnings


def edit(name, place, content):
    whole = bytearray(Path(name).read_bytes())
    whole[place : place + len(content)] = content
    Path(name).write_bytes(whole)


def chunk(name, body, order="<"):
    return name + struct.pack(f"{order}I", len(body)) + body + bytes(len(body) % 2)


def save_with_chunks(name, *chunks):
    """A short WAV or AIFF file that ends with these chunks."""
    content = save(name, SOUND[:9000]) + b"".join(chunks)
    size = struct.pack("<I" if content.startswith(b"RIFF") else ">I", len(content) - 8)
    Path(name).write_bytes(content[:4] + size + content[8:])


def body_of(name, chunk_name, order="<"):
    content = Path(name).read_bytes()
    start = content.rindex(chunk_name) + 8
    return content[start : start + struct.unpack_from(f"{order}I", content, start - 4)[0]]
