"""Phase coupling between channels."""
