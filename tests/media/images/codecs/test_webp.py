"""WebP."""

from media.images.pictures import RAMP, SRGB, assert_halved, halve
from PIL import Image


def test_lossless_webp_stays_lossless(qfres):
    Image.fromarray(RAMP).save("in.webp", lossless=True, icc_profile=SRGB)
    assert not halve(qfres, "in.webp", "out.webp")["output"]["lossy"]
    assert_halved(Image.open("out.webp"), RAMP)
