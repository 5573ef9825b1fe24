"""The one gate that turns what users pass into checked points, masks, lengths and stamps."""
