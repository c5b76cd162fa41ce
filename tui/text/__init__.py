"""What commands, the console and the report share to write text."""
