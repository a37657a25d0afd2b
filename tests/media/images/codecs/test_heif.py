"""HEIF, as phones write it."""

import json
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from media.images.pictures import RAMP, SRGB, Tag, X, halve, warnings_of
from oracles import block_mean
from PIL import Image

from qfres_cli import media


def write_heic(samples, **settings):
    height, width, channels = samples.shape
    mode = {1: "L", 3: "RGB", 4: "RGBA"}[channels]
    if samples.itemsize == 2:
        mode += ";16"
    file = pillow_heif.from_bytes(mode, (width, height), samples.tobytes())
    file.save("in.heic", quality=-1, chroma=444, **settings)


def opened(name):
    return pillow_heif.open_heif(name, convert_hdr_to_8bit=False, hdr_to_16bit=False)


def write_phone_photo():
    """Its turn is stated twice: by the container, and in its EXIF."""
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    exif[Tag.Make] = "Phone"
    write_heic(RAMP, exif=exif.tobytes(), icc_profile=SRGB)
    assert b"irot" in Path("in.heic").read_bytes()


def test_a_phones_photo_is_turned_once(qfres):
    write_phone_photo()
    assert media.InputFile(Path("in.heic")).dimensions.lengths == (40, 24)
    halve(qfres, "in.heic", "out.heic")
    expected = block_mean(np.rot90(RAMP, -1), 1, 1)
    assert np.abs(np.asarray(opened("out.heic")) - expected).mean() < 2


def test_a_phones_photo_stays_heic_and_the_encoder_prints_nothing(qfres):
    write_phone_photo()
    output, error = qfres.process("down", "in.heic", "--exact", "--json").communicate()
    assert json.loads(output)["output"]["lossy"] is True
    assert error == ""
    assert opened("in.down1.heic").size == (12, 20)


def test_a_phones_photo_keeps_its_profile_and_exif(qfres):
    write_phone_photo()
    halve(qfres, "in.heic", "out.heic")
    info = opened("out.heic").info
    exif = Image.Exif()
    exif.load(info["exif"])
    assert dict(exif) == {Tag.Make: "Phone"}
    assert info["icc_profile"] == SRGB


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12])
def test_depth_and_alpha_are_kept(qfres, bits, channels):
    samples = np.dstack([RAMP, 100 + X]).astype("u1")[..., :channels]
    write_heic(samples if bits == 8 else samples.astype("u2") << 8, bit_depth=bits)
    assert halve(qfres, "in.heic", "out.heic")["error"]["full_scale"] == 2**bits - 1
    found = opened("out.heic")
    assert found.info["bit_depth"] == bits
    errors = np.atleast_3d(found) / 2 ** (bits - 8) - block_mean(samples, 1, 1)
    assert np.abs(errors).mean() < 2


@pytest.mark.parametrize(
    ("kind", "name"),
    [(b"urn:mpeg:hevc:2015:auxid:2", "depth map"), (b"urn:com:aux:a:b:hdrgainmap", "gain map")],
)
def test_maps_beside_the_picture_are_named(qfres, kind, name):
    write_heic(np.dstack([RAMP, X]).astype("u1"))
    content = Path("in.heic").read_bytes()
    Path("in.heic").write_bytes(content.replace(b"urn:mpeg:hevc:2015:auxid:1", kind))  # was alpha
    assert name in warnings_of(qfres, "in.heic", "out.png")
    assert Image.open("out.png").mode == "RGB"


def test_every_image_is_read_with_the_primary_first(qfres):
    file = pillow_heif.from_bytes("RGB", (40, 24), RAMP.tobytes())
    file.add_frombytes("RGB", (8, 6), bytes(144))
    file.save("in.heic", primary_index=1)
    halve(qfres, "in.heic", "out.heic")
    assert [image.size for image in opened("out.heic")] == [(4, 3), (20, 12)]


def test_a_cut_file_is_refused(qfres):
    write_heic(RAMP)
    Path("in.heic").write_bytes(Path("in.heic").read_bytes()[:-200])
    assert "export it" in qfres.refusal("down", "in.heic")
