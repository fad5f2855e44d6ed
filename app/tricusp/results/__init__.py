"""What a run leaves behind. This layer knows fields and numbers, and no physics."""
