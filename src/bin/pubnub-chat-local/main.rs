//! The local server as a program.

fn main() {}
