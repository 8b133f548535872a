//! What JavaScript sees of `espalier-model`.
