"""What the controller measures while it runs."""
