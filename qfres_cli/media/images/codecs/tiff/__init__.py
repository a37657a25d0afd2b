"""TIFF files through tifffile, which keeps every bit depth and layout that Pillow would misread.

A TIFF is a chain of *pages*, which the format calls image file directories. A page is a list of
numbered *tags*, some of which point at its samples. It holds one frame, or a stack of them, or
something that is no picture in its own right, such as a preview or a mask.

    reading     finds the pages that are images, and puts their frames together
    samples     turns a page's stored samples into grey, RGB, CMYK, Lab or plain channels
    tags        reads a page's metadata
    geo         moves the grid of a GeoTIFF with the pixels
    stacks      does the same for the axes and calibration of a microscope's file
    extra_tags  is the form in which those two hand their tags to the writer
    writing     writes each frame as a page, as soon as it is finished

In these modules `tiff` is a `tifffile.TiffFile` and `page` a `tifffile.TiffPage`. They are
annotated as `Any`, since the types of their attributes depend on what the file holds.
"""

from qfres_cli.media.images.codecs.tiff.reading import read_pages
from qfres_cli.media.images.codecs.tiff.writing import page_writer

__all__ = ["page_writer", "read_pages"]
