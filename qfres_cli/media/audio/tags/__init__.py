"""Carry a recording's metadata into its output, as far as it stays true.

Metadata takes four steps, which all work on one `model.Tags`:

1. `reading.read_tags` gathers it from the input.
2. `rescaling.rescale` makes it true of the resampled audio.
3. `writing.fit` removes what the output's format has no place for.
4. `writing.write_tags` adds the rest to the finished output.

Each step names in `Tags.lost` what it cannot carry, by the rule of `media.metadata`. Each way to
store tags has a module that reads and writes it: `id3_frames`, `vorbis_comments`, `mp4_atoms`,
and `chunk_tags` for WAV, AIFF and CAF.
"""
