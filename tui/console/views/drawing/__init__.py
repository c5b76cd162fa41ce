"""Characters and inks: what every view draws with."""
