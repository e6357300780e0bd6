//! `wasm-bindgen --target web`, at the version in this workspace's lock file, with nothing to install.

use std::{env, error::Error};

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn Error>> {
    let [module, directory] = &env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: bind MODULE.wasm DIRECTORY".into());
    };
    Ok(Bindgen::new()
        .input_path(module)
        .web(true)?
        .omit_default_module_path(false)
        .generate(directory)?)
}
