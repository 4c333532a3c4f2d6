//! HDF5 captures and raw IQ files.
