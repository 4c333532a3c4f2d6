//! Noise, clock error and quantisation on IQ samples.
