"""A microscope's axes and calibration follow the pixels."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from media.images.pictures import area_means, resize, warnings_of

STACK = np.arange(6 * 12 * 16, dtype="u2").reshape(3, 2, 12, 16)


def write_imagej(resolution_unit=1, **description):
    tifffile.imwrite(
        "in.tif",
        STACK,
        imagej=True,
        metadata={"axes": "ZCYX", **description},
        resolution=(2, 6),
        resolutionunit=resolution_unit,
    )


def imagej_description_of(name):
    with tifffile.TiffFile(name) as file:
        return file.imagej_metadata


def write_ome(**description):
    tifffile.imwrite("in.ome.tif", STACK, metadata={"axes": "ZCYX", **description})


def ome_image_of(name):
    with tifffile.TiffFile(name) as file:
        return tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]


def test_imagejs_axes_labels_and_ranges_are_kept():
    kept = {"spacing": 2.0, "Labels": list("abcdef"), "Ranges": (0.0, 9.0, 1.0, 8.0)}
    write_imagej(**kept)
    assert resize("in.tif", "out.tif", 4, 24) == ""
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "ZCYX"
        assert file.series[0].shape == (3, 2, 4, 24)
    description = imagej_description_of("out.tif")
    assert {name: description[name] for name in kept} == kept


@pytest.mark.parametrize(("unit", "code"), [("um", 1), ("cm", 3)])
def test_imagejs_pixel_size_is_scaled_in_its_own_unit(unit, code):
    write_imagej(resolution_unit=code, unit=unit)
    assert resize("in.tif", "out.tif", 4, 24) == ""
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].get_resolution() == (3, 2)
        assert file.pages[0].resolutionunit == code
    assert imagej_description_of("out.tif")["unit"] == unit


def test_imagejs_origin_follows_its_pixel():
    write_imagej(xorigin=8, yorigin=3.0)
    resize("in.tif", "out.tif", 4, 24)
    description = imagej_description_of("out.tif")
    assert description["xorigin"] == 12
    assert description["yorigin"] == 1


def test_imagejs_region_is_dropped_and_named():
    write_imagej(ROI=b"Iout" + bytes(60), Labels=list("abcdef"))
    assert resize("in.tif", "out.tif", 4, 24).endswith(": ImageJ's ROI")
    assert "ROI" not in imagej_description_of("out.tif")


def test_an_ome_stack_keeps_its_axes_and_channel_names():
    write_ome(Channel={"Name": ["DAPI", "GFP"]})
    resize("in.ome.tif", "out.tif", 4, 24)
    with tifffile.TiffFile("out.tif") as file:
        series = file.series[0]
        assert series.kind == "ome"
        assert series.axes == "ZCYX"
        assert np.abs(series.asarray() - area_means(STACK, (3, 2, 4, 24))).max() <= 0.5 + 1e-9
    channels = ome_image_of("out.tif")["Pixels"]["Channel"]
    assert [channel["Name"] for channel in channels] == ["DAPI", "GFP"]


def test_omes_pixel_size_is_scaled_across_and_down():
    write_ome(PhysicalSizeX=0.75, PhysicalSizeY=0.5, PhysicalSizeZ=2, PhysicalSizeXUnit="µm")
    resize("in.ome.tif", "out.tif", 4, 24)
    pixels = ome_image_of("out.tif")["Pixels"]
    assert pixels["PhysicalSizeX"] == 0.5
    assert pixels["PhysicalSizeY"] == 1.5
    assert pixels["PhysicalSizeZ"] == 2
    assert pixels["PhysicalSizeXUnit"] == "µm"


def test_omes_annotations_are_dropped_and_named():
    write_ome(MapAnnotation={"Width": "16"})
    assert resize("in.ome.tif", "out.tif", 4, 24).endswith(": OME's annotations")
    assert "AnnotationRef" not in ome_image_of("out.tif")


def test_a_description_of_several_files_is_named(qfres):
    files = "".join(f'<TiffData><UUID FileName="{n}.tif">urn:{n}</UUID></TiffData>' for n in "ab")
    ome = f'<?xml version="1.0"?><OME><Image><Pixels>{files}</Pixels></Image></OME>'
    tifffile.imwrite("in.tif", STACK[0, 0], description=ome, metadata=None)
    assert "axes and calibration" in warnings_of(qfres, "in.tif", "out.tif")
    assert b"OME" not in Path("out.tif").read_bytes()


def test_other_formats_name_the_calibration(qfres):
    tifffile.imwrite("in.tif", STACK[0, 0], imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    assert warnings_of(qfres, "in.tif", "out.png").endswith("pixel size, axes and calibration")
