"""The small part of MATLAB that case files are written in, evaluated without running any code."""
