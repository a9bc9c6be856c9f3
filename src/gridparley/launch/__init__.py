"""Starting and supervising a federation."""
