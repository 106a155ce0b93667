"""Quick checks of the data for effects that a closed model leaves out."""
