"""A cluster or an embedded engine, as the command line and the web page see it."""
