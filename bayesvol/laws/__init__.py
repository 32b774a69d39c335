"""The laws of the errors, one file each."""
