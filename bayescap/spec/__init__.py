"""Models and priors as users state them, and the Design that both engines consume."""
