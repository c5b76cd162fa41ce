"""Detecting activations, cancelling the ventricular far field, and Lorenz plots."""
