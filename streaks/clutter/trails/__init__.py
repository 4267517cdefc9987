"""Stars that are trailed: the motion that they follow, and their subtraction."""
