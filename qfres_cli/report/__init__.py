"""Results as JSON, words, pictures and pages.

`document` builds the report whose fields `schema` describes. Its warnings come from `cautions`,
`outliers`, `stacks` and `aliasing`, and `explain` puts it into words.

The other modules show results, and are imported only when they are needed, as matplotlib loads
slowly. `excerpts` keeps parts of a run's signals, `panels` and `sound_panels` draw them, and `page`
and `notebook` put the panels together. A sweep has `sweep_table`, `sweep_plot`, `contact_sheet` and
`sweep_page`.
"""
