"""What is read from disk and written to it: recordings, channel profiles, exports and safe outputs."""

from .exports import FrameExport
from .profile_csv import load_channel_profile
from .recordings import RecordingWriter, open_recording

__all__ = ["FrameExport", "RecordingWriter", "load_channel_profile", "open_recording"]
