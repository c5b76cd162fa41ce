"""Where the views' samples and results come from: a running rig, or stored data."""
