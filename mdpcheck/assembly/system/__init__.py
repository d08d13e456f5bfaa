"""The instance, its line, the myopic table and the policies that can be put up against it."""
