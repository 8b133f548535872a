//! What JavaScript sees of `espalier-trace`.
