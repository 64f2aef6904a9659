"""The one solver behind every preset: Gauss-Newton steps, solved by conjugate gradients."""
