//! Makes a module of each recipe in the manual that needs a UI toolkit.

use std::{env, error::Error, fmt::Write, fs, path::Path};

const PAGE: &str = "../../../docs/streams.md";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={PAGE}");
    let mut modules = String::new();
    for (number, rest) in fs::read_to_string(PAGE)?.split("```rust,ignore").enumerate().skip(1) {
        let (code, _) = rest.split_once("```").ok_or("a code block has no end")?;
        writeln!(modules, "pub mod recipe_{number} {{{code}}}")?;
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("recipes.rs"), modules)?)
}
