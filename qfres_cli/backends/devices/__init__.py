"""Compiling for a device, and the jobs and checkpoints of backends that run every shot.

`compiling` and `placement` put a circuit and its copies on a chip, and `timing` estimates what it
takes there. `hardware` leads each job through its life, with a subclass for IBM and one for other
vendors. `shortfalls` says what is still to be bought, and `packing` turns that into `jobs`.
`billing` learns what IBM charges for them, and `bit_order` checks their counts. `checkpoint`,
`folders` and `records` keep all of it on disk. `snapshots` loads the stored models of IBM's chips.
"""
