"""The audio formats, and what each can hold."""

from dataclasses import dataclass

from qfres_cli.media.formats.base import Format


@dataclass(frozen=True)
class AudioFormat(Format):
    """What libsndfile can write into an audio format."""

    container: str = "WAV"
    codec: str | None = None
    rates: tuple[int, ...] | range = range(1, 2**31)
    max_channels: int = 1024
    kind = "audio"

    def rate_problem(self, rate: int) -> str | None:
        """Why this format cannot hold a rate, if it cannot."""
        if self.name == "FLAC" and rate > 65535 and rate % 10:
            return "FLAC holds rates above 65535 Hz only in steps of 10"
        if rate in self.rates:
            return None
        if isinstance(self.rates, range):
            return f"{self.name} holds rates from {self.rates[0]} to {self.rates[-1]} Hz"
        return f"{self.name} holds only {', '.join(map(str, self.rates))} Hz"


# fmt: off
WAV = AudioFormat("WAV", (".wav", ".wave", ".rf64"), rb"(RIF[FX]|RF64)....WAVE")
FLAC = AudioFormat(
    "FLAC", (".flac",), rb"fLaC", container="FLAC", rates=range(1, 655351), max_channels=8)
AIFF = AudioFormat("AIFF", (".aiff", ".aif", ".aifc"), rb"FORM....AIF[FC]", container="AIFF")
VORBIS = AudioFormat(
    "Ogg Vorbis", (".ogg", ".oga"), rb"OggS.{23,40}\x01vorbis", lossy=True, container="OGG",
    codec="VORBIS", rates=range(1000, 200001), max_channels=255)
OPUS = AudioFormat(
    "Opus", (".opus",), rb"OggS.{23,40}OpusHead", lossy=True, container="OGG", codec="OPUS",
    shared_suffixes=VORBIS.suffixes,
    rates=(8000, 12000, 16000, 24000, 48000), max_channels=255)
MP3 = AudioFormat(
    "MP3", (".mp3",), rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]", lossy=True, container="MP3",
    codec="MPEG_LAYER_III", max_channels=2,
    rates=(8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000))

FORMATS = (WAV, FLAC, AIFF, VORBIS, OPUS, MP3)
# fmt: on
