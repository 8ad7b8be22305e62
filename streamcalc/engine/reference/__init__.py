"""The data that is not a tick: the market folder, `marks` and `rates`.

`intake` takes it into the engine, from the first day that its `changes` can reach. `holiday_pins` keeps
journalled days as they were, `holiday_doubts` finds holidays that may be wrong, and `outlook` says what is
lacking for the days to come.
"""
