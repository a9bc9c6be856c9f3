"""A load serving entity prices flexible load a day ahead, knowing how aggregators will answer."""
