"""What the user wrote, turned into validated settings: TOML, formulas and units."""
