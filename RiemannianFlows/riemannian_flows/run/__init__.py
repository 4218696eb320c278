"""The whole job on one scan, whichever way it was asked for: a request in, an outcome out."""
