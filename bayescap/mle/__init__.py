"""Maximum-likelihood fits, intervals and goodness of fit."""
