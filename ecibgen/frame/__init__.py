"""One ECIB frame file: the codestream profile and the header values."""
