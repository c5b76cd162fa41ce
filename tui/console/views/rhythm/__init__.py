"""The Rhythm view: one channel's activations and spectra."""
