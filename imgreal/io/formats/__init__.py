"""One module for each family of image files. Each reader gives the series of a file as they are stored."""
