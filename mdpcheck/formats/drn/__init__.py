"""Storm's explicit format, DRN: a header of @ sections, then states, their actions and their successors."""
