"""Turn coded audio into samples and back, with libsndfile or FFmpeg.

`libsndfile` is used wherever it can be, as it is quick to load. The three `ffmpeg_` modules do the
rest. They load PyAV, which is slow, so other modules import them only inside the functions that
need them. `coding` has the terms that both libraries are made to share.
"""
