"""Tests and intervals for stages, regions and groups of hearts."""
