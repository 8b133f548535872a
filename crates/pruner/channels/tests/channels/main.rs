mod check;
mod choosing;
mod net;
mod random;
mod structures;
mod user_reports;
