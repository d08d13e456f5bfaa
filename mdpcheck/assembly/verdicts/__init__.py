"""The paper's theorems, checked on the tuned MDPs."""
