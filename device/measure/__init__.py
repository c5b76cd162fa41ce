"""The one way from samples to a result.

`signals` reads, `selection` chooses channels and span, `pacing` and `fitness` decide what is paced
and what is fit, and each module of `metrics` turns a selection into a frozen result. `catalogue`
declares the metrics. `comparison` and `study` pool them over `groups` of recordings.
"""
