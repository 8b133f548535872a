// The types that cross to the addon and the runner. The build generates them from the Rust: see crates/borders.
export type * from '../../native/index';
