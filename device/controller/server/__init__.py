"""The controller's socket, and its answer to each request."""
