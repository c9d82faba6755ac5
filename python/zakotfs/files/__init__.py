"""What is read from disk and written to it: recordings, channel profiles and safe outputs."""

from .profile_csv import load_channel_profile
from .recordings import RecordingWriter, open_recording

__all__ = ["RecordingWriter", "load_channel_profile", "open_recording"]
