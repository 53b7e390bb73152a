"""A soft-sensor runtime for lab rigs, with guaranteed bounds."""
