//! What JavaScript sees of `espalier-prune`.
