"""The linear methods: Tikhonov regularisation as a Sylvester equation."""
