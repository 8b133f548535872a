//! What JavaScript sees of `espalier-train`.
