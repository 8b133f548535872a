//! What JavaScript sees of `espalier-sim`.
