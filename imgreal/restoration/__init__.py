"""Deblurring: PSFs, Sylvester solvers, IRKA and the choice of λ."""
