"""A microscope's axes and calibration follow the pixels."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import area_means, resize, warnings_of

STACK = np.arange(6 * 12 * 16, dtype="u2").reshape(3, 2, 12, 16)


@pytest.mark.parametrize(("unit", "code"), [("um", 1), ("cm", 3)])
def test_imagej(unit, code):
    kept = {"unit": unit, "spacing": 2.0, "Labels": list("abcdef"), "Ranges": (0.0, 9.0, 1.0, 8.0)}
    described = kept | {"axes": "ZCYX", "xorigin": 8, "yorigin": 3.0, "ROI": b"Iout" + bytes(60)}
    calibration = {"resolution": (2, 6), "resolutionunit": code}
    tifffile.imwrite("in.tif", STACK, imagej=True, metadata=described, **calibration)
    assert resize("in.tif", "out.tif", 4, 24).endswith(": ImageJ's ROI")
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == ("ZCYX", (3, 2, 4, 24))
        assert (file.pages[0].get_resolution(), file.pages[0].resolutionunit) == ((3, 2), code)
        found = file.imagej_metadata
    assert {name: found[name] for name in kept} == kept
    assert (found["xorigin"], found["yorigin"], "ROI" in found) == (12, 1, False)


def test_ome():
    described = {"axes": "ZCYX", "PhysicalSizeX": 0.75, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    described |= {"PhysicalSizeXUnit": "µm", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("in.ome.tif", STACK, metadata=described | {"MapAnnotation": {"Width": "16"}})
    assert resize("in.ome.tif", "out.tif", 4, 24).endswith(": OME's annotations")
    with tifffile.TiffFile("out.tif") as file:
        series, image = file.series[0], tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        assert (series.kind, series.axes) == ("ome", "ZCYX")
        assert np.abs(series.asarray() - area_means(STACK, (3, 2, 4, 24))).max() <= 0.5 + 1e-9
    pixels = image["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in ("X", "Y", "Z", "XUnit")] == [
        0.5,
        1.5,
        2,
        "µm",
    ]
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]
    assert "AnnotationRef" not in image


def test_a_description_of_several_files_is_named(qfres):
    files = "".join(f'<TiffData><UUID FileName="{n}.tif">urn:{n}</UUID></TiffData>' for n in "ab")
    ome = f'<?xml version="1.0"?><OME><Image><Pixels>{files}</Pixels></Image></OME>'
    tifffile.imwrite("in.tif", STACK[0, 0], description=ome, metadata=None)
    assert "axes and calibration" in warnings_of(qfres, "in.tif", "out.tif")
    assert b"OME" not in Path("out.tif").read_bytes()


def test_other_formats_name_the_calibration(qfres):
    tifffile.imwrite("in.tif", STACK[0, 0], imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    assert warnings_of(qfres, "in.tif", "out.png").endswith("pixel size, axes and calibration")
