"""Look inside audio containers for what the decoders pass over in silence.

libsndfile reads a file that was cut short without a word, takes a WAV whose writer died for empty,
and stops early in joined MP3s and chained Ogg streams. FFmpeg takes tags between frames for damage.
So each module's `spans(path, warnings)` gives the streams to decode in turn, and warns of damage.
"""
