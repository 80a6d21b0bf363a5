"""Arguments in, files and messages out. Heavy modules are imported inside the commands."""
