"""OpenDSS files: read safely, then solved per phase or reduced to a balanced equivalent."""
