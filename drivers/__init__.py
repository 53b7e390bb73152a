"""Bytes on a wire to stamped raw readings with a quality."""
