"""Stimuli, the responses that they evoke, capture and delay."""
