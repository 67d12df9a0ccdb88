"""The operations that turn an image into an image, and their PSFs."""
