"""The pieces of the HTML page."""
