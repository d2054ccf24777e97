"""Special functions, small batched linear algebra and solvers. Private to jaxsig."""
