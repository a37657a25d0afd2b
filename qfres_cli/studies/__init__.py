"""Questions about cost and error that take more, or less, than one run.

`sweep` measures the error against the shots, helped by `combinations`, `curve` and `budgets`.
`cost` forecasts a dry run. `bounds` and `advantage` evaluate the paper's formulas, and `one_patch`
hands out a single patch's circuit.
"""
