"""A codec for each kind of model. ``codecs`` lists them."""
