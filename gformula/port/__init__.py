"""R scripts to specs. A script is parsed and its values are followed; nothing in it is run."""
