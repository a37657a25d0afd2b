"""From a source and its options to resampled rows. Nothing here knows of files or terminals.

A run goes through these modules in turn:

1. `choosing` picks the method and the encoding, and makes a `Draft` or refuses. `layout` cuts the
   patches for it, and `capacity` checks that they fit.
2. `finishing` turns the draft into a `Plan`, for a run or a dry run. It takes the shot policy from
   `spending`, the backend from `opening`, and the rest from `amplifying` and `calibrating`.
3. `run` carries the plan out. On hardware, `buying` gathers all shots first, and `rationing` holds
   a resumed simulation to its budget. `chunk` resamples one chunk, `executors` spreads the chunks
   over workers here or on a `cluster`, and `totals` adds up the errors.

`checkpoint_key` says which runs may share stored counts, and `raw_counts` labels them for the user.
"""
