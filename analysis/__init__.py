"""Lesion metrics: arrays in, frozen results out."""
