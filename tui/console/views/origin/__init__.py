"""The Origin view: a beat's moving dipole, its exit site, and the catheter's way to it."""
