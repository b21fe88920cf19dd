"""Finding the settings from the measurements, for any operator.

`holdout` sets samples aside, `judge` scores an image by them, and `noise` says what they cannot.
`models` and `search` say what to try, `descent` takes a model down through the thresholds, and `presets`
puts these together. `run` drives the solver for all of them.
"""
