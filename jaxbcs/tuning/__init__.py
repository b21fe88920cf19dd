"""Finding the settings from the measurements, for any operator.

`task` probes the operator, `models` says what to try, and `descent` takes a model down through the
thresholds. `search` is the tuner, which scores those steps by `validation` samples and sets their
`weighting`. `passes` puts them in order, for `recover`, which is pure, and for `watched`, which
keeps a history and shows progress.
"""
