"""The bytes of an index file: its framing, header and sections, and where they come from and go. It knows no index."""
