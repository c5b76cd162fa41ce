"""What the console's views measure in a few seconds of signal, by the metrics beside this."""
