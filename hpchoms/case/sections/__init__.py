"""The tables of a case file, one module each, and the kinds of entry that they share."""
