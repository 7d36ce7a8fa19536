"""A design as plain data, for a saved model. `docs/formats.md` specifies it.

A `program` is a list of `steps` that makes columns from variables, with NumPy alone. `translation`
writes one for a frame or a formula, and `design` joins it to the names and to the rules for files.
"""
