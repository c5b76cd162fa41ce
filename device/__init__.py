"""The controller, its client and the files it keeps."""
