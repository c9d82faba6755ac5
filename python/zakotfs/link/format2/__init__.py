"""Air format 2: a grid fitted to the channel, chirp pilots, LDPC codes and a turbo receiver."""
