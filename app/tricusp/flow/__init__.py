"""Blood flow. Units: cm, g, s; plane flow is per unit depth."""
