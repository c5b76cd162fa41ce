"""What commands, the console and the report share to draw."""
