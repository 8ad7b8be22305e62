"""A belief about every yield of one currency and kind, and what a group of quotes does to it (ours).

`update` judges a group, with `sources` and `surprises`. `restart` goes on from a fixing, and `band` gives the
error bars. They know no alert, clock, index or store. They use plain floats in a fixed order, as BLAS would
give another last bit on another processor. A `vec` holds those unboxed, and `mypyc_attr` makes objects cheap.
"""
