//! Events of a simulation, and the files that hold them.
