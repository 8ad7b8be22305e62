"""The command line.

`main` picks one of the `commands/`. They share `options`, `composites` and `servers` for their arguments,
and print through `output`, `replay_output/` or the terminal `ticker/`.
"""
