"""Air format 1: a point pilot behind a guard, a convolutional code, and one pass of MMSE."""
