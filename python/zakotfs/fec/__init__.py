"""Forward error correction and scrambling, apart from any air format."""
