"""The likelihood that the filters estimate, as a smooth function of the parameters."""
