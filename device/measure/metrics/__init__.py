"""One module for each metric of the catalogue, with `measure(selection, options)`."""
