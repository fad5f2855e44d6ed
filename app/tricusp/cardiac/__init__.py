"""Electrical waves in the heart. Units: mm, ms, mV, uA, uF, mS."""
