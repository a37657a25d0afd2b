"""Players and spectrograms, for the sound in pages and notebooks.

They are made from excerpts of one channel, with samples between -1 and 1. `panels.py` wraps them.
"""

import io
import wave

import numpy as np
from matplotlib.figure import Figure

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.report import panels
from qfres_cli.report.excerpts import View

_LOWEST_RATE = 8000
"""In hertz: the lowest sample rate that every browser plays."""

_HIGHEST_RATE = 192_000
"""In hertz: the highest sample rate that every browser plays."""

_MOST_PLAYED = 250_000
"""The samples in one player, which then adds 670 kB to a page."""

_PCM_PEAK = 2**15
"""The 16-bit sample that stands for 1."""

_BIN_HZ = 45
"""About the spacing of a spectrogram's frequencies, which makes a segment some 20 ms long."""

_SHORTEST_SEGMENT = 8
"""In samples, so that even a very low sample rate gives a few frequencies."""

_LONGEST_SEGMENT = 4096
"""In samples. That already gives more frequencies than a panel has pixels."""

_TIME_STEPS = 300
"""A long sound is cut into about so many segments, which is near a panel's width in pixels."""

_DARKEST_DB = -110
"""Against a tone of amplitude 1. Anything quieter is drawn black."""

_SILENCE = 1e-9
"""It is added to each amplitude, as zero has no logarithm. It lies far below `_DARKEST_DB`."""


def player(samples: Array, rate: float) -> str:
    """An <audio> element with the start of a sound, as 16-bit WAV at a rate that browsers play.

    Args:
        samples: One channel, as (samples,). Any beyond -1 and 1 are clipped.
        rate: Their sample rate in hertz, which need not be whole.
    """
    played_rate = int(np.clip(rate, _LOWEST_RATE, _HIGHEST_RATE))
    n_at_played_rate = max(1, round(len(samples) * played_rate / rate))
    n_played = min(n_at_played_rate, _MOST_PLAYED)

    # If browsers play the rate as it is, the positions are whole and nothing is interpolated.
    positions = np.arange(n_played) * rate / played_rate
    played = np.interp(positions, np.arange(len(samples)), samples)
    pcm = np.rint(played * _PCM_PEAK).clip(-_PCM_PEAK, _PCM_PEAK - 1).astype("<i2")

    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(pcm.itemsize)
        file.setframerate(played_rate)
        file.writeframes(pcm.tobytes())
    url = panels.data_url(content.getvalue(), "audio/wav")
    return f'<audio controls src="{url}"></audio>'


def sounds(view: View, input_rate: float, output_rate: float) -> str:
    """A grid with a waveform, a spectrogram and a player for the input, output and reference.

    Args:
        view: Of one channel of a recording.
        input_rate: The recording's sample rate in hertz.
        output_rate: That of the output and the reference.
    """
    start_seconds = view.input.box[0].start / input_rate

    # An excerpt that was averaged in bins has a lower rate than its signal.
    shown_input_rate = input_rate / view.input.bin_sizes[0]
    shown_output_rate = output_rate / view.output.bin_sizes[0]
    highest_rate = max(shown_input_rate, shown_output_rate)

    drawings = []
    for title, excerpt in view.by_title().items():
        rate = shown_input_rate if excerpt is view.input else shown_output_rate
        samples = excerpt.samples[:, 0]
        figure = _spectrogram(samples, rate, start_seconds, highest_rate)
        drawings.append(panels.plot(figure, title, f"{rate:g} Hz", below=player(samples, rate)))
    return panels.grid(drawings, wide=True)


def _spectrogram(samples: Array, rate: float, start_seconds: float, highest_rate: float) -> Figure:
    """A waveform above its spectrogram.

    The frequency axis reaches half of `highest_rate`, so that all panels of a grid have one scale.
    """
    figure = figures.new(4.2, 3.6)
    waveform_axes, spectrum_axes = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    seconds = start_seconds + np.arange(len(samples)) / rate
    panels.waveform(waveform_axes, seconds, samples, "C0")

    stop_seconds = start_seconds + len(samples) / rate
    spectrum = spectrum_axes.imshow(
        _short_time_spectra(samples, rate),
        cmap="magma",
        origin="lower",
        aspect="auto",
        extent=(start_seconds, stop_seconds, 0, _nyquist_khz(rate)),
        vmin=_DARKEST_DB,
        vmax=0,
    )
    spectrum_axes.set(
        ylim=(0, _nyquist_khz(highest_rate)),
        xlabel="seconds",
        ylabel="kHz",
        facecolor="0.92",  # light grey, for the frequencies that this rate cannot hold
    )
    figure.colorbar(spectrum, ax=spectrum_axes, label="dB", pad=0.02)
    return figure


def _nyquist_khz(rate: float) -> float:
    return rate / 2 / 1000


def _short_time_spectra(samples: Array, rate: float) -> Array:
    """Decibels against a tone of amplitude 1, as (frequencies, segments)."""
    nearest_power_of_two = 2 ** round(np.log2(rate / _BIN_HZ))
    length = int(np.clip(nearest_power_of_two, _SHORTEST_SEGMENT, _LONGEST_SEGMENT))
    hop = max(length // 4, len(samples) // _TIME_STEPS, 1)

    # The padding in front centres each segment on its own moment.
    padded = np.pad(samples, (length // 2, length))
    every_segment = np.lib.stride_tricks.sliding_window_view(padded, length)
    segments = every_segment[: len(samples) : hop]

    # A tone of amplitude 1 gives half the window's sum in its bin.
    window = np.hanning(length)
    amplitudes = np.abs(np.fft.rfft(segments * window)) * 2 / window.sum()
    return 20 * np.log10(amplitudes.T + _SILENCE)
