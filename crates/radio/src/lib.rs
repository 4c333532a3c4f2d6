//! Timed sample streams: the file device and replay.
