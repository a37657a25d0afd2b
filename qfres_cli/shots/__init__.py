"""How many shots each patch gets, and how its counts become an estimate.

`policies` decides the shots, `samplers` draws them on a simulator, and `estimator` turns the counts
into outputs and variances. The other modules serve these, or add mitigation, calibration and
amplitude estimation.
"""
