"""CaptureData, the container that users hold, and `read`, which makes one from a file."""
