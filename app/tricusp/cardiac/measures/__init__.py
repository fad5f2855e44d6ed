"""What is measured of a wave: maps, beats at probes, electrograms and spiral tips."""
