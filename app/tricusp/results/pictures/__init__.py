"""Pictures, drawn from a results folder alone, in a process of their own.

VTK crashes where there is no OpenGL library, and a failure to draw must never fail a run.
"""
