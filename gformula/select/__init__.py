"""The QIC engine and the searches over blip terms."""
