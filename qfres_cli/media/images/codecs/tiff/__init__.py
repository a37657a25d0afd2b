"""TIFF through tifffile, which keeps every depth and layout that Pillow would cut or misread.

A *page* is one of the file's directories. It holds one frame, or a stack of them.
"""

from qfres_cli.media.images.codecs.tiff.reading import read_pages
from qfres_cli.media.images.codecs.tiff.writing import page_writer

__all__ = ["page_writer", "read_pages"]
