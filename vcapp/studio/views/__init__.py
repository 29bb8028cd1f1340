"""The page and its steps, in Bokeh. They show a session, and hold none of its work."""
