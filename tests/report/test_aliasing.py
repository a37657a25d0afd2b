"""The warning about false sound above the old Nyquist frequency."""

import re

import numpy as np
import pytest
import soundfile
from scipy import signal

RATE = 8000


def save_noise(random, highest_hertz):
    lowpass = signal.butter(8, highest_hertz, fs=RATE, output="sos")
    sound = signal.sosfilt(lowpass, random.normal(0, 0.1, 2 * RATE))
    soundfile.write("in.wav", sound, RATE, "PCM_24")


def decibels_above_old_nyquist(path):
    sound, rate = soundfile.read(path)
    hertz, power = signal.periodogram(sound, rate, window=("tukey", 0.05))
    return 10 * np.log10(power[hertz > RATE / 2].sum() / power.sum())


@pytest.mark.parametrize("highest_hertz", [300, 3000])
@pytest.mark.parametrize("command", ["up", "up --pad 3", "resize --rate 32000 --method haar"])
def test_the_level_of_false_sound_is_that_in_the_output(qfres, random, command, highest_hertz):
    save_noise(random, highest_hertz)
    warnings = qfres.warnings(*command.split(), "in.wav", "-o", "out.wav")
    stated = re.search(r"old Nyquist frequency of 4000 Hz at (-\d+) dB", warnings)
    assert int(stated[1]) == pytest.approx(decibels_above_old_nyquist("out.wav"), abs=1)


def test_the_method_that_is_named_removes_the_false_sound(qfres, random):
    save_noise(random, 2000)
    method = re.search(r"--method (\w+)", qfres.warnings("up", "in.wav"))[1]
    assert not qfres.warnings("up", "in.wav", "--method", method, "-o", "out.wav")
    assert decibels_above_old_nyquist("out.wav") < -55


@pytest.mark.parametrize("amplitude", [0, 0.5])
def test_silence_and_a_deep_tone_get_no_warning(qfres, amplitude):
    tone = amplitude * np.sin(2 * np.pi * 20 * np.arange(RATE) / RATE)
    soundfile.write("in.wav", tone, RATE)
    assert not qfres.warnings("up", "in.wav")
