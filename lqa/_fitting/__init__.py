"""The default fitter, its front ends, and the fit that they return."""
