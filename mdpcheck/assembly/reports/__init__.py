"""The words and pictures that tell of an instance."""
