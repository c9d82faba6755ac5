"""What happens on the way: paths, fading, the effective channel, emulators and radio faults."""
