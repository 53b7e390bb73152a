"""Compiled arithmetic: affine forms, matrix exponentials and linear programs."""
